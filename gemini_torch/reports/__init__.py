"""One summary of each result, as plain values for JSON, and its forms as text and as a page."""

from typing import TYPE_CHECKING

from gemini_torch.moved import forward
from gemini_torch.reports.summaries import analysis_summary, survey_summary, sweep_summary

if TYPE_CHECKING:
    from gemini_torch.reports.analysis_page import write_report
    from gemini_torch.reports.page import Fact, Section, write_page
    from gemini_torch.reports.survey_page import write_survey_report
    from gemini_torch.reports.sweep_page import write_sweep_report

__all__ = [
    "Fact",
    "Section",
    "analysis_summary",
    "survey_summary",
    "sweep_summary",
    "write_page",
    "write_report",
    "write_survey_report",
    "write_sweep_report",
]
# Pages need the plotting libraries, which are slow to load.
_PAGES = "reports.page reports.analysis_page reports.sweep_page reports.survey_page"
__getattr__ = forward(__name__, _PAGES, __all__)

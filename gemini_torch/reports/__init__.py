"""One summary of each result, as plain values for JSON, and its forms as text and as a page."""

from typing import TYPE_CHECKING

from gemini_torch.moved import forward
from gemini_torch.reports.summaries import (
    analysis_summary,
    survey_summary,
    sweep_summary,
    trajectory_summary,
)

if TYPE_CHECKING:
    from gemini_torch.reports.analysis_page import write_report
    from gemini_torch.reports.page import Fact, Section, write_page
    from gemini_torch.reports.survey_page import write_survey_report
    from gemini_torch.reports.sweep_page import write_sweep_report
    from gemini_torch.reports.trajectory_page import write_trajectory_report

__all__ = [
    "Fact",
    "Section",
    "analysis_summary",
    "survey_summary",
    "sweep_summary",
    "trajectory_summary",
    "write_page",
    "write_report",
    "write_survey_report",
    "write_sweep_report",
    "write_trajectory_report",
]
# Pages need the plotting libraries, which are slow to load.
_PAGES = " ".join(
    f"reports.{kind}page" for kind in ("", "analysis_", "sweep_", "survey_", "trajectory_")
)
__getattr__ = forward(__name__, _PAGES, __all__)

"""A large network, scored zone by zone. See docs/survey.md."""

from gemini_torch.analysis.survey.results import Survey
from gemini_torch.analysis.survey.run import PAPER_ZONE, survey_network

__all__ = ["PAPER_ZONE", "Survey", "survey_network"]

"""Segments to Λ: every pass over pairs, on every device, with its derivatives."""

from gemini_torch.linking.backends import use_backend
from gemini_torch.linking.backends.fallback import FallbackWarning
from gemini_torch.linking.curves.crossings import crossing_sums
from gemini_torch.linking.curves.entanglement import gaussian_entanglement
from gemini_torch.linking.curves.integrals import (
    average_crossing_number,
    chain_linking_matrix,
    linking_number,
    writhe,
)
from gemini_torch.linking.curves.links import chain_links
from gemini_torch.linking.functional import (
    full_operator,
    linking_integral,
    linking_matrix,
    segments,
)
from gemini_torch.linking.matrices.choice import matrix_or_operator
from gemini_torch.linking.matrices.interface import ToleranceWarning
from gemini_torch.linking.matrices.operator import LinkingOperator
from gemini_torch.linking.memory import memory_budget

__all__ = [
    "FallbackWarning",
    "LinkingOperator",
    "ToleranceWarning",
    "average_crossing_number",
    "chain_linking_matrix",
    "chain_links",
    "crossing_sums",
    "full_operator",
    "gaussian_entanglement",
    "linking_integral",
    "linking_matrix",
    "linking_number",
    "matrix_or_operator",
    "memory_budget",
    "segments",
    "use_backend",
    "writhe",
]

"""Knot types by the Alexander polynomial, which owes nothing to the Gauss integral."""

from gemini_torch.networks.knots.alexander import alexander_polynomial, closure_knots, knot_type
from gemini_torch.networks.knots.polygons import random_knots

__all__ = ["alexander_polynomial", "closure_knots", "knot_type", "random_knots"]

"""The choice of how Λ is held. Nothing else tells one form from another."""

import math
import warnings
from collections.abc import Iterator

from torch import Tensor

from gemini_torch.linking.checks import check_float
from gemini_torch.linking.matrices.in_memory import StoredLinking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.linking.matrices.operator import LinkingOperator
from gemini_torch.linking.memory import fits_budget
from gemini_torch.linking.pairs import Group, Pairs
from gemini_torch.support import progress

Matrix = Tensor | Linking
GROUP_OVERHEAD = 2**17  # a solver's fixed cost for one more group, in entries of Λ
QUICKER_STORED = 2**25  # entries, up to which the exact Λ beats an approximation


def as_linking(lam: Matrix, batched: bool = True) -> Linking:
    """What a user passed as Λ, checked, and behind the common interface."""
    if not isinstance(lam, Linking):
        return StoredLinking(check_float("lam", lam, "m1", "m2", batched=batched))
    if not batched and len(lam.shape) != 2:
        raise ValueError(f"lam must have shape (m1, m2), got {tuple(lam.shape)}")
    return lam


def as_signed_graph(
    lam: Matrix, bipartite: bool | None, batched: bool = True
) -> tuple[Linking, bool]:
    """Check Λ, and tell whether its rows and columns are two sets, which by default they are."""
    lam = as_linking(lam, batched)
    if bipartite is None and lam.looks_like_one_network():
        warnings.warn(
            "lam looks like the Λ of one network, but is treated as that of two: pass "
            "bipartite=False for one network, or bipartite=True to keep this result",
            stacklevel=3,
        )
    return (lam, True) if bipartite is None or bipartite else (lam.as_one_network(), False)


def as_public(lam: Linking) -> "Tensor | LinkingOperator":
    """What users get: a plain tensor where Λ is stored."""
    return lam if isinstance(lam, LinkingOperator) else lam.to_dense()


def hold_linking(
    a: Tensor,
    b: Tensor | None = None,
    *,
    softening: float = 0.0,
    tolerance: float | None = None,
    beside: int = 0,
) -> Linking:
    """Λ, stored if it fits the memory budget together with ``beside`` other entries."""
    operator = LinkingOperator(a, b, softening=softening, tolerance=tolerance)
    if tolerance is not None and math.prod(operator.shape[-2:]) > QUICKER_STORED:
        return operator
    if fits_budget(math.prod(operator.shape) + beside, operator.dtype):
        return StoredLinking(operator.to_dense(), operator.one_network)
    return operator


def hold_groups(pairs: Pairs, tolerance: float | None = None) -> Iterator[tuple[Group, Linking]]:
    """The padded Λ of each group of similar graphs. Autograd keeps all of them at once."""
    groups = pairs.by_size(GROUP_OVERHEAD)
    held = 0
    for group in progress(groups, "Groups of graphs") if len(groups) > 4 else groups:
        lam = hold_linking(
            *group.sets(pairs.segments), softening=pairs.softening, tolerance=tolerance, beside=held
        )
        held += math.prod(lam.shape) * (lam.in_memory and pairs.segments.requires_grad)
        yield group, lam


def matrix_or_operator(
    a: Tensor, b: Tensor | None = None, *, softening: float = 0.0, tolerance: float | None = None
) -> Tensor | LinkingOperator:
    """Compute the dense Λ if it fits the memory budget, and otherwise make the operator.

    With a ``tolerance`` it is the approximate operator wherever that is quicker.

    Args:
        a, b: segments ``(*, m1, 2, 3)`` and ``(*, m2, 2, 3)``. Without ``b``, ``a`` is paired with
            itself.
        softening: a length, as in ``linking_integral``.
        tolerance: the relative error to aim at, such as 0.02, or ``None`` to be exact.
    """
    return as_public(hold_linking(a, b, softening=softening, tolerance=tolerance))

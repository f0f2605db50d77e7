"""Λ as an operator that is recomputed whenever it is applied."""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking.autograd.dense import dense_matrix, flat_batch
from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.backends import backend_for
from gemini_torch.linking.backends.protocol import Derivative
from gemini_torch.linking.checks import check_amount, check_float, check_sets
from gemini_torch.linking.devices import converted
from gemini_torch.linking.matrices.interface import FEW_VECTORS, Index, Linking, Solve
from gemini_torch.linking.pairs import Pairs, split_sets
from gemini_torch.linking.resolution import warn_if_unresolved

APPROXIMATE = f"{__package__}.hierarchical.tree_operator:HierarchicalOperator"  # given a tolerance


class LinkingOperator(Linking):
    """Act as the matrix ``linking_matrix(a, b)`` without ever storing it.

    Each product is one pass over all pairs, in memory proportional to the number of edges, and so
    is ``backward()``. Second derivatives and ``torch.func`` transforms form the dense matrix.

    Args:
        a: segments ``(*, m1, 2, 3)``.
        b: segments ``(*, m2, 2, 3)``. Without it Λ is ``a`` with itself, and a pass computes each
            pair once.
        softening: a length, as in ``linking_integral``.
        tolerance: trades accuracy for near-linear time. It is the aim for the relative RMS error
            of centrality, and for the error of both scores. ``measured_error`` gives the result of
            a check against the exact kernel, with a ``ToleranceWarning`` if it is larger. The
            operator then keeps about 1 kB per edge, so use one for all results. ``to_dense`` and
            ``row_tiles`` stay exact.
        seed: of the samples that an approximation draws.

    >>> a, b = torch.rand(5, 2, 3), torch.rand(7, 2, 3)
    >>> op = LinkingOperator(a, b)
    >>> op.shape, (op @ torch.ones(7)).shape, (op.T @ torch.ones(5, 2)).shape
    (torch.Size([5, 7]), torch.Size([5]), torch.Size([7, 2]))
    """

    def __init__(
        self,
        a: Tensor,
        b: Tensor | None = None,
        *,
        softening: float = 0.0,
        tolerance: float | None = None,
        seed: int = 0,
    ) -> None:
        self.a, self.b = check_sets(a, b)
        self.softening, self.one_network = check_amount("softening", softening), b is None

    def __new__(cls, *args: Any, **options: Any) -> "LinkingOperator":
        if cls is LinkingOperator and options.get("tolerance") is not None:
            return object.__new__(pkgutil.resolve_name(APPROXIMATE))
        return object.__new__(cls)

    functools.update_wrapper(__new__, __init__, ())  # so that the class shows those arguments

    @property
    def shape(self) -> torch.Size:
        return torch.Size((*self.a.shape[:-2], self.columns.shape[-3]))

    @property
    def dtype(self) -> torch.dtype:
        return self.a.dtype

    @property
    def device(self) -> torch.device:
        return self.a.device

    @property
    def columns(self) -> Tensor:
        """The segments of the columns: ``b``, or ``a`` for one network."""
        return self.a if self.b is None else self.b

    @property
    def T(self) -> "LinkingOperator":
        return self if self.b is None else self._of(self.b, self.a)

    def to_dense(self) -> Tensor:
        return dense_matrix(self.a, self.b, self.softening)

    def detach(self) -> "LinkingOperator":
        return self._of(*(side.detach() for side in self._sets))

    def to(self, dtype: torch.dtype) -> "LinkingOperator":
        return self._of(*(converted(side, dtype) for side in self._sets))

    def select(self, rows: Index, cols: Index) -> "LinkingOperator":
        first, same = self.a[..., rows, :, :], self.b is None and rows is cols
        return self._of(first, None if same else self.columns[..., cols, :, :])

    def as_batch(self) -> "LinkingOperator":
        return self._of(*(flat_batch(side, 3) for side in self._sets))

    def as_one_network(self) -> "LinkingOperator":
        if self.b is not None and self.b is not self.a:
            raise ValueError("lam must be LinkingOperator(a), of one network, when bipartite=False")
        return self if self.b is None else self._of(self.a)

    def __matmul__(self, right: Tensor) -> Tensor:
        if isinstance(right, Tensor) and right.dim() == 1:
            return (self @ right.unsqueeze(-1)).squeeze(-1)
        right = self._check_vectors("right", right, self.shape[-1], "k")
        if self.b is not None:
            return self.products(right, right.new_zeros(*self.shape[:-1], right.shape[-1]))[0]

        def pull_back(grad: Tensor) -> tuple[Derivative, Tensor | None]:
            zeros = grad.new_zeros(grad.shape[:-1])
            of_right = self._multiply(grad, grad, False)[0] if right.requires_grad else None
            return Derivative(zeros, zeros, grad, right), of_right

        def run() -> tuple[Tensors, PullBack]:
            return self._multiply(right, right, False)[:1], pull_back

        return self._differentiable(run, lambda lam, right: (lam @ right,), right)[0]

    def products(self, right: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        right = self._check_vectors("right", right, self.shape[-1], "k")
        left = self._check_vectors("left", left, self.shape[-2], right.shape[-1])
        if self.b is None:
            rows, cols = (self @ torch.cat([right, left], -1)).tensor_split(2, -1)
            return rows, cols

        def pull_back(of_rows: Tensor, of_cols: Tensor) -> tuple[Derivative | Tensor | None, ...]:
            alpha, beta = left.new_zeros(left.shape[:-1]), right.new_zeros(right.shape[:-1])
            x, y = torch.cat([of_rows, left], -1), torch.cat([right, of_cols], -1)
            moving = right.requires_grad or left.requires_grad
            of_left, of_right = self._multiply(of_cols, of_rows, False) if moving else (None, None)
            return Derivative(alpha, beta, x, y), of_right, of_left

        rows, cols = self._differentiable(
            lambda: (self._multiply(right, left, False), pull_back),
            lambda lam, right, left: (lam @ right, lam.mT @ left),
            right,
            left,
        )
        return rows, cols

    def degrees(self) -> tuple[Tensor, Tensor]:
        def pull_back(alpha: Tensor, beta: Tensor) -> tuple[Derivative]:
            x, y = (side.new_empty(*side.shape, 0) for side in (alpha, beta))
            return (Derivative(alpha, beta, x, y),)

        def run() -> tuple[Tensors, PullBack]:
            right, left = (side.new_ones(*side.shape[:-2], 1) for side in (self.columns, self.a))
            return tuple(side.squeeze(-1) for side in self._multiply(right, left, True)), pull_back

        rows, cols = self._differentiable(run, lambda lam: (lam.abs().sum(-1), lam.abs().sum(-2)))
        return rows, cols

    def measure(self, solve: Solve, of_dense: Callable[[Tensor], Tensor]) -> Tensor:
        moving = torch.is_grad_enabled() and any(side.requires_grad for side in self._sets)

        def run() -> tuple[Tensors, PullBack]:
            value, derivative = solve(self.detach().as_batch(), moving)

            def pull_back(grad: Tensor) -> tuple[Derivative]:
                (alpha, beta, x, y), factor = derivative, grad.reshape(-1, 1)
                return (Derivative(factor * alpha, factor * beta, factor.unsqueeze(-1) * x, y),)

            return (value.view(self.shape[:-2]),), pull_back

        return self._differentiable(run, lambda lam: (of_dense(lam),))[0]

    # An operator that computes in another way overrides the next three methods.

    def _of(self, a: Tensor, b: Tensor | None = None) -> "LinkingOperator":
        """An operator like this one, on other segments."""
        return LinkingOperator(a, b, softening=self.softening)

    def _multiply(self, right: Tensor, left: Tensor, absolute: bool) -> Tensors:
        """Λ·right and Λᵀ·left, or the same with |Λ|. For one network ``left`` is ``right``."""
        if right.shape[-1] > FEW_VECTORS:
            rows, cols = torch.empty_like(left), torch.zeros_like(right)
            for strip, tile in self.row_tiles():
                rows[..., strip, :] = tile @ right
                cols += 0 if self.b is None else tile.mT @ left[..., strip, :]
            return rows, rows if self.b is None else cols
        vectors = right if self.b is None else torch.cat([left, right], -2)
        sums = backend_for(self.device).products(self._pairs, vectors.flatten(0, -2), absolute)
        first, second = split_sets(sums, self.a, self.b)
        return first, first if second is None else second

    def _segment_gradients(self, derivative: Derivative) -> Tensors:
        """The gradient in ``a``, and in ``b`` if there is one, from a derivative in Λ."""
        if self.b is None:  # fold the lower triangle onto the upper
            alpha, beta, x, y = derivative
            both = torch.cat([x, y], -1), torch.cat([y, x], -1)
            x, y = Derivative(alpha + beta, alpha + beta, *both).factors()
        else:
            x = y = torch.cat(derivative.factors(), -2)
        backend = backend_for(self.device)
        gradient = backend.products_gradient(self._pairs, x.flatten(0, -2), y.flatten(0, -2))
        return tuple(side for side in split_sets(gradient, self.a, self.b) if side is not None)

    @property
    def _sets(self) -> Tensors:
        return (self.a,) if self.b is None else (self.a, self.b)

    @property
    def _pairs(self) -> Pairs:
        return Pairs.of_sets(self.a, self.b, self.softening)

    def _differentiable(
        self,
        run: Callable[[], tuple[Tensors, PullBack]],
        of_dense: Callable[..., Tensors],
        *vectors: Tensor,
    ) -> Tensors:
        """``differentiable``, where pulling back gives a ``Derivative``, then the vectors'."""
        count = len(self._sets)

        def run_on_segments() -> tuple[Tensors, PullBack]:
            warn_if_unresolved(self.a, self.b)
            outputs, pull_back = run()

            def pull_back_further(*grads: Tensor) -> tuple[Tensor | None, ...]:
                derivative, *of_vectors = pull_back(*grads)
                moving = any(side.requires_grad for side in self._sets)
                of_sets = self._segment_gradients(derivative) if moving else [None] * count
                return *of_sets, *of_vectors

            return outputs, pull_back_further

        def twin(*inputs: Tensor) -> Tensors:
            lam = dense_matrix(inputs[0], inputs[1] if count == 2 else None, self.softening)
            return of_dense(lam, *inputs[count:])

        return differentiable(run_on_segments, twin, *self._sets, *vectors)

    def _check_vectors(self, name: str, vectors: Tensor, *trailing: str | int) -> Tensor:
        checked = check_float(name, vectors, *trailing)
        if checked.dtype != self.dtype:
            raise TypeError(f"{name} must have the dtype of Λ, {self.dtype}, got {vectors.dtype}")
        if vectors.device != self.device:
            raise ValueError(f"{name} must be on Λ's device, {self.device}, got {vectors.device}")
        if vectors.shape[:-2] not in ((), self.shape[:-2]):
            raise ValueError(
                f"{name} must have no batch dimensions or those of Λ, {tuple(self.shape[:-2])}, "
                f"got shape {tuple(vectors.shape)}"
            )
        return checked.expand(*self.shape[:-2], -1, -1)

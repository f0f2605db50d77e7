"""The unbalance score of a signed graph that is given as a list of its pairs."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from gemini_torch.linking.autograd.recomputed import PullBack, Tensors, differentiable
from gemini_torch.linking.matrices.in_memory import StoredLinking
from gemini_torch.spectral.laplacian import inverse_root
from gemini_torch.spectral.measures import faded, measure
from gemini_torch.spectral.solvers.lanczos import top_eigenpairs

DENSE_SIZE = 512  # up to here the dense matrix is the quicker


def sparse_score(pairs: Tensor, values: Tensor, size: int, floor: float) -> Tensor:
    """Compute the score of the symmetric matrix with these values at the pairs ``(2, k)``."""

    def from_matrix(values: Tensor) -> Tensors:
        upper = values.new_zeros(size, size).index_put((pairs[0], pairs[1]), values)
        return (measure("unbalance_score", StoredLinking(upper + upper.T, True), False),)

    def by_lanczos() -> tuple[Tensors, PullBack]:
        rows, order = pairs.flatten().sort(stable=True)
        columns, entries = pairs.flip(0).flatten()[order], values.repeat(2)[order]
        starts = torch.searchsorted(rows, torch.arange(size, device=rows.device))

        def multiply(vectors: Tensor, entries: Tensor = entries) -> Tensor:
            table = vectors.contiguous()
            return embedding_bag(columns, table, starts, mode="sum", per_sample_weights=entries)

        scale = inverse_root(multiply(values.new_ones(size, 1), entries.abs()))
        tied, vectors = top_eigenpairs(lambda v: scale * multiply(scale * v), size, values)
        value, x = tied.mean(), scale * vectors / len(tied) ** 0.5

        def pull_back(grad: Tensor) -> Tensors:
            signed = value * x.square().sum(1)[pairs].sum(0) * values.sign()
            return (grad * (signed - 2 * x[pairs].prod(0).sum(1)),)

        return ((1 - value).clamp_min(0),), pull_back

    if not values.any():
        return values.sum() * 0
    score = (
        from_matrix(values)
        if size <= DENSE_SIZE
        else differentiable(by_lanczos, from_matrix, values)
    )
    return faded(score[0], 2 * values.abs().sum() / size, floor) if floor else score[0]

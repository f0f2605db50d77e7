"""The passes that the score makes over a stored ``(m1, m2)`` Λ."""

import importlib
from collections.abc import Callable
from functools import partial
from types import ModuleType

import torch
from torch import Tensor
from torch.nn.functional import pad

from gemini_torch.linking.backends import backend_name
from gemini_torch.linking.cpu.threads import run_parts, thread_count
from gemini_torch.linking.passes import Slope

SMALL = 2**16  # entries; below this torch is as quick


def degrees(lam: Tensor) -> tuple[Tensor, Tensor]:
    """The row and column sums of |Λ|."""
    if not _on_kernels(lam):
        sizes = lam.abs()
        return sizes.sum(1), sizes.sum(0)
    shares = _shares(lam, len(lam))
    row_sums, col_sums = lam.new_zeros(len(lam)), lam.new_zeros(len(shares), lam.shape[1])
    _run(_kernels().add_degrees, [(lam[s], row_sums[s], col_sums[k]) for k, s in enumerate(shares)])
    return row_sums, col_sums.sum(0)


def gram_product(lam: Tensor, weights: Tensor, vectors: Tensor) -> Tensor:
    """Λᵀ diag(weights) Λ times ``(m2, k)`` vectors."""
    done = len(lam) // 4 * 4 if _on_kernels(lam) else 0
    rest = (vectors.T @ lam[done:].T * weights[done:]) @ lam[done:]
    if not done:
        return rest.T
    shares, rows = _shares(lam, done), pad(vectors.T, (0, 0, 0, -vectors.shape[1] % 4)).contiguous()
    sums = lam.new_zeros(len(shares), *rows.shape)
    _run(_kernels().add_gram, [(lam[s], weights[s], rows, sums[k]) for k, s in enumerate(shares)])
    return (sums.sum(0)[: len(rest)] + rest).T


def write_slope(lam: Tensor, slope: Slope, out: Tensor) -> None:
    """Write a derivative out in full. Here Λ has a batch dimension."""
    alpha, beta, x, y = slope
    if not _on_kernels(lam[0]):
        torch.add(alpha.unsqueeze(2), beta.unsqueeze(1), out=out).mul_(lam.sign()).baddbmm_(x, y.mT)
        return
    x, y = torch.cat([alpha.unsqueeze(2), x], 2), torch.cat([beta.unsqueeze(1), y.mT], 1)
    for item, matrix in enumerate(lam):
        shares = _shares(matrix, len(matrix))
        _run(
            _kernels().write_slope, [(matrix[s], x[item, s], y[item], out[item, s]) for s in shares]
        )


def _on_kernels(lam: Tensor) -> bool:
    return lam.numel() > SMALL and lam.is_contiguous() and backend_name(lam) == "numba"


def _kernels() -> ModuleType:
    return importlib.import_module("gemini_torch.spectral.kernels")  # loads numba


def _shares(lam: Tensor, rows: int) -> list[slice]:
    """The first ``rows`` rows, dealt to the threads in multiples of four."""
    step = 4 * -(-rows // (4 * thread_count(lam.numel() // 8, rows)))
    return [slice(top, min(top + step, rows)) for top in range(0, rows, step)]


def _run(kernel: Callable[..., None], calls: list[tuple[Tensor, ...]]) -> None:
    run_parts([partial(kernel, *(tensor.numpy() for tensor in call)) for call in calls])

"""The warning that float32 is too coarse for edges so far from the origin."""

import math
import warnings

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.checks import has_values
from gemini_torch.linking.limits import RESOLVED_LENGTHS
from gemini_torch.linking.pairs import Pairs

SAMPLE = 8  # edges of each set or graph, which keeps the check far cheaper than Λ


def warn_if_unresolved(a: Tensor, b: Tensor | None) -> None:
    """Check sets ``(*, m, 2, 3)``. Those on a device are skipped, as reading them would wait."""
    if a.dtype == torch.float32 and a.is_cpu and has_values(a):
        if a.dim() == 3 and len(a) > 2 and _is_resolved(*a[len(a) // 2].tolist()):
            return  # the common case, seen at a glance
        sets = [side.numpy(force=True) for side in (a, b) if side is not None]
        sample = np.concatenate([s[..., :: s.shape[-3] // SAMPLE + 1, :, :] for s in sets], -3)
        if sample.shape[-3] <= 2:  # listed pairs are judged together
            sample = sample.reshape(-1, 2, 3)
            sample = sample[:: 2 * (len(sample) // 128) + 1]
        _judge(sample)


def warn_if_graphs_unresolved(pairs: Pairs) -> None:
    if pairs.segments.dtype == torch.float32 and has_values(pairs.segments):
        count = int(pairs.offsets[-1])
        if len(pairs) == 1 and count > 2 and _is_resolved(*pairs.segments[count // 2].tolist()):
            return  # the common case, seen at a glance
        sizes = np.diff(pairs.offsets)
        places = pairs.offsets[:-1, None] + np.arange(SAMPLE) * sizes[:, None] // SAMPLE
        index = torch.from_numpy(places[sizes > 0]).to(pairs.segments.device)
        _judge(pairs.segments[index].numpy(force=True))


def _is_resolved(start: list[float], end: list[float]) -> bool:
    return 10 * math.hypot(*start) < RESOLVED_LENGTHS * math.dist(start, end)


def _judge(sample: ndarray) -> None:
    """Warn if in some graph of ``(*, edges, 2, 3)`` nearly all edges are too short."""
    with np.errstate(all="ignore"):
        start = sample[..., 0, :]
        reach, length = abs(start).sum(-1), abs(sample[..., 1, :] - start).sum(-1)
        far = reach > RESOLVED_LENGTHS * length
    # An edge of no length is padding, unless it is so far out that it may have been rounded away.
    if far.any():
        real = (length > 0) | (reach > 2**23)
        if (4 * (far & real).sum(-1) > 3 * real.sum(-1)).any():
            warnings.warn(
                f"float32 cannot resolve these edges, which lie over {RESOLVED_LENGTHS:,} lengths "
                "from the origin, so their linking is inaccurate: use float64 positions, or "
                "subtract the mean position before converting to float32",
                RuntimeWarning,
                stacklevel=2,
            )

"""The arrays that kernels read and work in."""

import math
import threading

import numpy as np
from numpy import ndarray
from torch import Tensor

from gemini_torch.linking.backends.cpu.simd.packing import SLOTS, TILE, Work

_KEPT_BYTES = 2**24  # a thread keeps a scratch array up to this size for its next call
_OWN = threading.local()


def as_array(tensor: Tensor) -> ndarray:
    try:
        return tensor.contiguous().numpy()
    except RuntimeError:  # it requires a gradient, or is a lazy negation
        return tensor.contiguous().numpy(force=True)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> ndarray:
    """Make an empty array that starts on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.__array_interface__["data"][0] % 64)


def scratch(purpose: str, shape: tuple[int, ...], dtype: np.dtype) -> ndarray:
    """Lend this thread's aligned array for a purpose. The next call with it gets the same memory.

    For a small graph, new memory would cost as much as the work.
    """
    size, kept = math.prod(shape) * dtype.itemsize, vars(_OWN)
    if size > _KEPT_BYTES:
        return aligned(shape, dtype)
    if purpose not in kept or len(kept[purpose]) < size:
        kept[purpose] = aligned((size,), np.dtype(np.uint8))
    return np.ndarray(shape, dtype, kept[purpose])


def workspace(dtype: np.dtype, spare: int) -> Work:
    """Make the arrays in which one thread fills tiles."""
    return _divided(aligned((SLOTS + TILE + max(1, spare), TILE), dtype))


def own_workspace(dtype: np.dtype, spare: int) -> Work:
    """Lend this thread's ``workspace``."""
    return _divided(scratch("tiles", (SLOTS + TILE + max(1, spare), TILE), dtype))


def _divided(rows: ndarray) -> Work:
    return rows[:SLOTS].reshape(1, -1), rows[SLOTS : SLOTS + TILE], rows[SLOTS + TILE :]

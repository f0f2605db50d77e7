"""The memory budget: how large a dense Λ may be."""

import contextlib
import math
import os
import re
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

DEFAULT_BUDGET = 10**9
_ALWAYS_FITS = 2**28  # below this, asking the system would cost more than it is worth
_LOSS_COPIES = 5  # of Λ, at the peak of a backward pass
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


def memory_budget() -> int:
    """Read ``GEMINI_MEMORY_BUDGET``: the bytes that a Λ may take for the library to store it."""
    text = os.environ.get("GEMINI_MEMORY_BUDGET")
    if not text:
        return DEFAULT_BUDGET
    size = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]?)b?\s*", text.lower())
    if not size:
        raise ValueError(f"GEMINI_MEMORY_BUDGET must be a size such as 500MB or 4GB, got {text!r}")
    return int(float(size[1]) * _UNITS[size[2]])


def near_budget() -> int:
    """The bytes for the near pairs of an approximate Λ. Those that do not fit are recomputed."""
    return memory_budget() if os.environ.get("GEMINI_MEMORY_BUDGET") else available_bytes() // 3


def fits_budget(entries: int, dtype: torch.dtype) -> bool:
    """The one rule for whether the library stores this many entries of Λ."""
    return entries * dtype.itemsize <= memory_budget()


def require_room(a: Tensor, b: Tensor | None) -> None:
    """Refuse a dense Λ that cannot fit."""
    sizes = (*a.shape[:-2], (a if b is None else b).shape[-3])
    require_free(
        math.prod(sizes) * a.element_size(),
        a,
        f"a dense Λ of {' × '.join(f'{size:,}' for size in sizes)}",
        "LinkingOperator(a, b) gives its products, score and centrality, with backward(), without "
        "storing it",
    )


def require_dense_loss(sizes: np.ndarray, like: Tensor, what: str = "edges") -> None:
    """Refuse graphs of these sizes, before any work, if a loss cannot store Λ for them."""
    largest = int(sizes.max(initial=0))
    if not fits_budget(largest**2, like.dtype):
        raise MemoryError(
            f"graph {sizes.argmax()} has {largest:,} {what}, so this loss would store matrices of "
            f"{largest**2 * like.element_size() / 1e6:,.0f} MB, and the budget is "
            f"{memory_budget() / 1e6:,.0f} MB: train on parts of the graph, or raise "
            "GEMINI_MEMORY_BUDGET"
        )
    needed = _LOSS_COPIES * int(np.square(sizes).sum()) * like.element_size()
    require_free(needed, like, f"this loss on {len(sizes):,} graphs", "Use a smaller batch")


def require_free(needed: int, like: Tensor, what: str, remedy: str) -> None:
    """Refuse work that cannot fit: the system would grant the room, and kill us as we fill it."""
    if needed > _ALWAYS_FITS and like.is_cpu and needed > (free := available_bytes()):
        raise MemoryError(
            f"{what} takes {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. {remedy}"
        )


def available_bytes() -> int:
    """Free memory, capped by a container's limit."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):  # no cgroup, or "max"
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free

"""How kernels are compiled, cached and spread over threads."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import Any

import numba
import torch

# Kernels allocate nothing, so they need no reference counts (`_nrt`).
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(__file__).parents[1] / "limits.py"]
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
# Waking a thread takes about as long as computing this many pairs.
PAIRS_PER_THREAD = 100_000


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a piece of a hot loop."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL, cached on disk if there is a place for it."""
    # numba watches only the function's own file, and would miss a change to what it inlines.
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: compile in every process
        return compiled
    save = compiled._cache.save_overload

    def save_if_possible(*args: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk, or a folder that became read-only
            save(*args)

    compiled._cache.save_overload = save_if_possible
    return compiled


def thread_count(pairs: int, tasks: int) -> int:
    """How many threads a job of this size deserves, within ``torch.get_num_threads()``."""
    return max(1, min(torch.get_num_threads(), tasks, pairs // PAIRS_PER_THREAD))


def run_parts(parts: Sequence[Callable[[], None]]) -> None:
    """Call all ``parts`` at once, the first on the calling thread.

    numba's own ``parallel=True`` uses GNU OpenMP, which does not survive a fork.
    """
    others = [_pool(os.getpid()).submit(part) for part in parts[1:]]
    try:
        parts[0]()
    finally:
        wait(others)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process id, because a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="gemini")

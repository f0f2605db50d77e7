"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from gemini_torch.linking import limits
from gemini_torch.linking.backends import protocol, series

# Kernels allocate nothing, so they need no reference counts (`_nrt`).
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCES = [
    *sorted(Path(__file__).parents[1].rglob("*.py")),
    *(Path(str(module.__file__)) for module in (limits, protocol, series)),
]
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a piece of a hot loop."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(forceinline=False, **_INTERNAL)(function)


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

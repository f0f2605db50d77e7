"""How kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.types.misc import unliteral

from gemini_torch.linking import limits
from gemini_torch.linking.backends import protocol, series
from gemini_torch.linking.backends.cpu.simd.kernel_cache import KernelCache

# Kernels allocate nothing, so they need no reference counts (`_nrt`).
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCES = [
    *sorted(Path(__file__).parents[1].rglob("*.py")),
    *(Path(str(module.__file__)) for module in (limits, protocol, series)),
]
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def _internal(function: Callable[..., Any], forceinline: bool) -> Any:
    compiled = numba.njit(forceinline=forceinline, **_INTERNAL)(function)
    # numba would compile it anew for each constant that it is called with, as a type of its own.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, named: resolve(tuple(map(unliteral, args)), named)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a piece of a hot loop."""
    return _internal(function, forceinline=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _internal(function, forceinline=False)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL, cached on disk if there is a place for it."""
    # numba watches only the function's own file, and would miss a change to what it inlines.
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in every process
        compiled._cache = KernelCache(function)
    return compiled

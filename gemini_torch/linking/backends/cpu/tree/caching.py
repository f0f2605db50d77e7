"""Compiling this folder's kernels, which inline one another's files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gemini_torch.linking.backends.cpu.simd import runtime

_SOURCES = sorted(path for path in Path(__file__).parent.glob("*.py") if path.stem != "hierarchy")
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """``runtime.kernel``, compiled again after a change to any compiled file here."""
    function.__qualname__ += f"_{_FINGERPRINT}"
    return runtime.kernel(function)

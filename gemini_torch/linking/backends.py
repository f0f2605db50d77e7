"""Which back end serves a device."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

from torch import Tensor

_CPU_BACKEND = ContextVar("cpu_backend", default="numba")
_MODULES = {"numba": "gemini_torch.linking.cpu.backend", "torch": "gemini_torch.linking.tiled"}


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Serve CPU tensors with ``"numba"`` (the default) or with ``"torch"``, as other devices are.

    A backward pass uses the back end of its forward pass.

    >>> import torch, gemini_torch as gt
    >>> with gt.use_backend("torch"):
    ...     gt.linking_matrix(torch.ones(4, 2, 3)).shape
    torch.Size([4, 4])
    """
    if name not in _MODULES:
        raise ValueError(f"name must be 'numba' or 'torch', got {name!r}")
    token = _CPU_BACKEND.set(name)
    try:
        yield
    finally:
        _CPU_BACKEND.reset(token)


def backend_name(tensor: Tensor) -> str:
    return _CPU_BACKEND.get() if tensor.is_cpu else "torch"


def load_backend(name: str) -> ModuleType:
    """Import a back end on first use, so that importing the library does not wait for numba."""
    return importlib.import_module(_MODULES[name])

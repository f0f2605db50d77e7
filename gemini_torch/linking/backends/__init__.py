"""The back ends, which hold every kernel, and the choice of one for a device."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import torch

from gemini_torch.linking.backends.protocol import Backend

# Each is imported on first use, so that importing the library does not wait for a compiler.
BACKENDS = {
    "numba": "cpu.cpu_backend.CpuBackend",
    "torch": "torch_backend.TorchBackend",
}
_ON_CPU = ContextVar("cpu_backend", default="numba")


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Serve CPU tensors with ``"numba"`` (the default) or with ``"torch"``, as other devices are.

    A backward pass uses the back end of its forward pass.

    >>> import torch, gemini_torch as gt
    >>> with gt.use_backend("torch"):
    ...     gt.linking_matrix(torch.ones(4, 2, 3)).shape
    torch.Size([4, 4])
    """
    if name not in BACKENDS:
        raise ValueError(f"name must be {' or '.join(map(repr, BACKENDS))}, got {name!r}")
    token = _ON_CPU.set(name)
    try:
        yield
    finally:
        _ON_CPU.reset(token)


def backend_name(device: torch.device) -> str:
    return _ON_CPU.get() if device.type == "cpu" else "torch"


def backend_for(device: torch.device) -> Backend:
    return load_backend(backend_name(device))


@cache
def load_backend(name: str) -> Backend:
    module, _, kind = BACKENDS[name].rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), kind)()

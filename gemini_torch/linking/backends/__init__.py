"""The back ends, which hold every kernel, and the choice of one for a device."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple

import torch

from gemini_torch.linking.backends.fallback import Guarded, warn_of_fallback
from gemini_torch.linking.backends.protocol import Backend


class Entry(NamedTuple):
    path: str  # imported on first use, so that importing the library does not wait for a compiler
    devices: tuple[str, ...] | None = None  # the kinds that it serves; None for all
    guarded: bool = False  # whether each kernel must first agree with the torch back end


# A device gets the first that serves it.
BACKENDS = {
    "numba": Entry("cpu.cpu_backend.CpuBackend", ("cpu",)),
    "triton": Entry("triton.triton_backend.TritonBackend", ("cuda", "cpu"), guarded=True),
    "torch": Entry("torch_backend.TorchBackend"),
}
_CHOSEN: ContextVar[str] = ContextVar("backend", default="")


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Use this back end on every device that it serves.

    ``"numba"`` is the default on the CPU and ``"triton"`` on CUDA, and ``"torch"`` serves any
    device. On the CPU, ``"triton"`` runs in Triton's interpreter, slowly, for tests.
    A backward pass uses the back end of its forward pass.

    Args:
        name: ``"numba"``, ``"triton"`` or ``"torch"``.

    >>> import torch, gemini_torch as gt
    >>> with gt.use_backend("torch"):
    ...     gt.linking_matrix(torch.ones(4, 2, 3)).shape
    torch.Size([4, 4])
    """
    if name not in BACKENDS:
        raise ValueError(f"name must be {' or '.join(map(repr, BACKENDS))}, got {name!r}")
    token = _CHOSEN.set(name)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


@cache
def backends_serving(kind: str) -> list[str]:
    """List the back ends that serve a kind of device, with its default first."""
    return [name for name, entry in BACKENDS.items() if kind in (entry.devices or [kind])]


def chosen_backend() -> str:
    """The name that ``use_backend`` was given, or ``""`` for the default of each device."""
    return _CHOSEN.get()


def backend_name(device: torch.device, chosen: str | None = None) -> str:
    """The chosen back end if it serves the device, and otherwise the device's default."""
    names, chosen = backends_serving(device.type), _CHOSEN.get() if chosen is None else chosen
    return chosen if chosen in names else names[0]


def backend_for(device: torch.device, chosen: str | None = None) -> Backend:
    return load_backend(backend_name(device, chosen))


@cache
def load_backend(name: str) -> Backend:
    """The back end, or else, after one warning, that of torch."""
    try:
        backend = import_backend(name)
    except Exception as error:  # a compiler that does not fit its libraries fails in many ways
        warn_of_fallback(f"the {name} back end cannot load", error)
        return import_backend("torch")
    return Guarded(name, backend) if BACKENDS[name].guarded else backend


def import_backend(name: str) -> Backend:
    """The back end itself, with nothing to fall back on."""
    module, _, kind = BACKENDS[name].path.rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), kind)()

"""Lets a back end serve a device only for as long as it works there."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch
from torch import Tensor

from gemini_torch.linking.backends.comparison import Variant, require_agreement
from gemini_torch.linking.backends.protocol import Backend
from gemini_torch.linking.backends.torch_backend import TorchBackend
from gemini_torch.linking.pairs import Pairs


class FallbackWarning(RuntimeWarning):
    """A back end does not work here, and the slower one of plain torch takes its place."""


def warn_of_fallback(problem: str, error: Exception) -> None:
    last_line = str(error).strip().rpartition("\n")[2]  # a compiler first quotes the source
    warnings.warn(
        f"{problem} ({type(error).__name__}: {last_line}), so the slower torch back end takes its "
        "place. `gemini-linking check` tells more",
        FallbackWarning,
        stacklevel=3,
    )


def _guarded(method: str) -> Callable[..., Any]:
    return lambda self, *args, **options: self.call(method, *args, **options)


class Guarded(Backend):
    """Compares each variant of a kernel with the torch back end before its first use on a device.

    Only kernels that are used get compiled. The first failure hands the device over to torch.
    """

    def __init__(self, name: str, kernels: Backend) -> None:
        self.name, self.kernels, self.spare = name, kernels, TorchBackend()
        self.steps_per_check = kernels.steps_per_check
        self.agreed: set[tuple[Variant, torch.device]] = set()
        self.failed: set[torch.device] = set()

    matrix = _guarded("matrix")
    matrix_gradient = _guarded("matrix_gradient")
    products = _guarded("products")
    products_gradient = _guarded("products_gradient")
    row_statistics = _guarded("row_statistics")
    row_statistics_gradient = _guarded("row_statistics_gradient")
    strongest = _guarded("strongest")
    degrees = _guarded("degrees")
    write_derivative = _guarded("write_derivative")

    def call(self, method: str, first: Pairs | Tensor, *args: Any, **options: Any) -> Any:
        device = (first.segments if isinstance(first, Pairs) else first).device
        case = Variant.of_call(method, first, *args, **options), device
        if device not in self.failed:
            try:
                if case not in self.agreed:
                    # A new thread is free of the caller's autocast, transforms and tracing modes.
                    with ThreadPoolExecutor(1) as thread:
                        thread.submit(require_agreement, self.kernels, *case).result()
                    self.agreed.add(case)
                return getattr(self.kernels, method)(first, *args, **options)
            except (torch.OutOfMemoryError, MemoryError):
                raise  # torch would need more
            except Exception as error:
                self.failed.add(device)
                warn_of_fallback(f"the {self.name} back end fails on {device}", error)
        return getattr(self.spare, method)(first, *args, **options)

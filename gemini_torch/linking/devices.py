"""What differs between devices, other than the kernels: copies, solvers and matrix products."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

LIMITED = {"mps"}  # kinds of device that lack float64 and much of ``torch.linalg``


def precise_dtype(device: torch.device) -> torch.dtype:
    """float64, if the device has it."""
    return torch.float32 if device.type in LIMITED else torch.float64


def send(tensor: Tensor, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """Copy from the host. CUDA takes the data at once, and need not finish its queue first."""
    return tensor.to(dtype=dtype).to(device, non_blocking=device.type not in LIMITED)


def as_list(vector: Tensor) -> list[Any]:
    """``tolist``, which older releases of torch refuse inside a ``torch.func`` transform."""
    try:
        return vector.tolist()
    except RuntimeError:
        return [entry.item() for entry in vector]


def on_host(integers: Tensor) -> np.ndarray:
    """Read an integer tensor as an array, also inside a ``torch.func`` transform."""
    try:
        return integers.numpy(force=True)
    except RuntimeError:
        return np.array(as_list(integers.flatten()), np.int64).reshape(integers.shape)


def converted(tensor: Tensor, dtype: torch.dtype | None) -> Tensor:
    """The tensor in a dtype, on the CPU if its device lacks that."""
    lacking = dtype == torch.float64 and tensor.device.type in LIMITED
    return (tensor.cpu() if lacking else tensor).to(dtype=dtype)


def decompose(solver: Callable[..., Any], matrices: Tensor, **options: Any) -> tuple[Tensor, ...]:
    """The factors from a function of ``torch.linalg``, on the device of the matrices."""
    if matrices.device.type not in LIMITED:
        return solver(matrices, **options)
    return tuple(factor.to(matrices.device) for factor in solver(matrices.cpu(), **options))


_PER_LIBRARY = hasattr(torch.backends.mkldnn, "matmul")  # torch 2.6 has one setting for all


def rounds_products(kind: str) -> bool:
    """Whether the user has let this kind of device multiply float32 in TF32 or bfloat16."""
    if kind not in ("cpu", "cuda", "xpu"):
        return False
    if not _PER_LIBRARY:
        return torch.get_float32_matmul_precision() != "highest" or _SWITCH.users > 0
    library = torch.backends.cuda if kind == "cuda" else torch.backends.mkldnn
    return library.matmul.fp32_precision in ("tf32", "bf16") or _SWITCH.users > 0


# What ``torch.compiler.assume_constant_result`` does, without the slow import of Dynamo.
rounds_products._dynamo_marked_constant = True  # type: ignore[attr-defined]


def true_float32(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Keep TF32 and bfloat16 out of the matrix products in a block."""
    if torch.compiler.is_dynamo_compiling() or not rounds_products(device.type):
        return contextlib.nullcontext()
    return _SWITCH


class _Switch:
    """The setting belongs to the process, so the last thread to leave puts it back."""

    def __init__(self) -> None:
        self.users, self.lock, self.undo = 0, threading.Lock(), contextlib.ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            self.users += 1
            if self.users > 1:
                return
            backends: Any = torch.backends  # mkldnn is replaced at run time by a module with more
            libraries = (backends.cuda.matmul, backends.mkldnn.matmul) if _PER_LIBRARY else ()
            for library in libraries:
                self.undo.callback(_restore, library, library.fp32_precision)
            # torch has an older setting too, and refuses to read it once the two disagree.
            with contextlib.suppress(RuntimeError):
                older = torch.get_float32_matmul_precision()
                self.undo.callback(torch.set_float32_matmul_precision, older)
                torch.set_float32_matmul_precision("highest")
            for library in libraries:
                library.fp32_precision = "ieee"

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.undo.close()


def _restore(library: Any, precision: str) -> None:
    library.fp32_precision = "none"  # it may only have inherited the general setting
    if library.fp32_precision != precision:
        library.fp32_precision = precision


_SWITCH = _Switch()

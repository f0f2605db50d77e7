"""What differs between devices, other than the kernels: copies, solvers and matrix products."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

LIMITED = {"mps"}  # kinds of device that lack float64 and much of ``torch.linalg``
FEW_MATRICES = 4  # so many decompositions in a row cost fewer launches than a batched method
_HOST = torch.device("cpu")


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


def from_host(array: np.ndarray, device: torch.device) -> Tensor:
    """Put an array on a device. On the CPU the tensor shares its memory."""
    tensor = torch.from_numpy(array)
    return tensor if device == _HOST else send(tensor, device)


def on_host(tensor: Tensor) -> np.ndarray:
    """Read a tensor that needs no gradient as an array, also inside a ``torch.func`` transform."""
    try:
        return tensor.numpy() if tensor.is_cpu else tensor.cpu().numpy()
    except RuntimeError:
        dtype = np.float64 if tensor.is_floating_point() else np.int64
        return np.array(as_list(tensor.flatten()), dtype).reshape(tensor.shape)


def converted(tensor: Tensor, dtype: torch.dtype | None) -> Tensor:
    """The tensor in a dtype, on the CPU if its device lacks that."""
    lacking = dtype == torch.float64 and tensor.device.type in LIMITED
    return (tensor.cpu() if lacking else tensor).to(dtype=dtype)


def decompose(solver: Callable[..., Any], matrices: Tensor, **options: Any) -> tuple[Tensor, ...]:
    """The factors from a function of ``torch.linalg``, on the device of the matrices."""
    if matrices.device.type not in LIMITED:
        return solver(matrices, **options)
    return tuple(factor.to(matrices.device) for factor in solver(matrices.cpu(), **options))


def orthonormal_columns(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Compute the QR decomposition of thin matrices ``(batch, n, k)`` that have no zero column.

    On an accelerator torch takes the matrices one at a time. So a larger batch there goes through
    the Cholesky factors of its Gram matrices, which torch does batch. A shift keeps those positive
    definite, and three passes undo it (Fukaya et al. 2020).
    """
    batch, size, count = matrices.shape
    if matrices.is_cpu or matrices.dtype != torch.float64 or batch <= FEW_MATRICES:
        columns, triangle = decompose(torch.linalg.qr, matrices)
        return columns, triangle
    lengths = torch.linalg.vector_norm(matrices, dim=1, keepdim=True)
    identity = torch.eye(count, dtype=matrices.dtype, device=matrices.device)
    columns, triangle = matrices / lengths, identity * lengths
    shift = 8 * count * size**0.5 * torch.finfo(matrices.dtype).eps
    for _ in range(3):
        factor = torch.linalg.cholesky_ex(identity.baddbmm(columns.mT, columns, beta=shift)).L.mT
        columns = torch.linalg.solve_triangular(factor, columns, upper=True, left=False)
        triangle = factor @ triangle
    return columns, triangle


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

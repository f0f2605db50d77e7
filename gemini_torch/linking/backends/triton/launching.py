"""How a kernel is declared and launched: compiled on a GPU, and interpreted on the CPU."""

import contextlib
import inspect
import threading
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch.utils._python_dispatch import _disable_current_modes

from gemini_torch.linking.backends.triton import TRITON

# Left to choose, the assembler would spill a few values to save registers.
OPTIONS = {"num_warps": 1, "enable_fp_fusion": True, "maxnreg": 255}
_INTERPRETER = threading.Lock()  # it keeps its state in Triton's modules


def kernel(function: Callable[..., None]) -> Any:
    """Declare an entry point that has one binary for each choice of dtype and constants.

    Triton would otherwise compile anew for sizes of 1 or multiples of 16, and for pointers that
    are not aligned. The self-check would never see those binaries.
    """
    kinds = inspect.get_annotations(function)
    values = [name for name, kind in kinds.items() if kind is not tl.constexpr]
    return triton.jit(function, do_not_specialize=values, do_not_specialize_on_alignment=values)


def launch(
    entry: Any, device: torch.device, grid: tuple[int, ...], *args: Any, **constants: Any
) -> None:
    if device.type == "cuda":
        with torch.cuda.device(device):  # Triton launches on the current one
            entry[grid](*args, **constants, **OPTIONS)
    else:
        with _INTERPRETER, _interpreting(), _disable_current_modes(), np.errstate(all="ignore"):
            _interpreted(entry.fn)[grid](*args, **constants)


@cache
def _interpreted(function: Callable[..., Any]) -> Any:
    from triton.runtime.interpreter import InterpretedFunction

    return InterpretedFunction(function)


@contextlib.contextmanager
def _interpreting() -> Iterator[None]:
    """Interpret the functions that a kernel calls, whether or not ``TRITON_INTERPRET`` is set.

    That variable would stop the whole process from compiling. The interpreter would also patch the
    language anew in every call, which takes far longer than the arithmetic.
    """
    from triton.runtime import interpreter

    if TRITON < (3, 7):  # those before 3.6 would also stay patched, and compile nothing more
        raise RuntimeError(f"running on the CPU needs Triton 3.7, not {triton.__version__}")

    def call(self: Any, *args: Any, **options: Any) -> Any:
        return _interpreted(self.fn).rewrite()(*args, **options)

    with contextlib.ExitStack() as stack:
        stack.callback(interpreter._patch_lang(tl.sum.fn).restore)
        for kind in triton.JITFunction, interpreter.InterpretedFunction:
            stack.callback(setattr, kind, "__call__", kind.__call__)
            kind.__call__ = call
        yield

"""Loops over the nodes and edges of graphs. They run on the host, whatever the graphs' device."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch

Loop = TypeVar("Loop", bound=Callable[..., Any])


def host_loop(function: Loop) -> Loop:
    """Compile a function of arrays at its first call. Where numba fails to load, it is interpreted.

    The function may not allocate arrays, nor call other compiled functions.
    """

    @functools.cache
    def compiled() -> Callable[..., Any]:
        try:
            from gemini_torch.linking.backends.cpu.simd.runtime import kernel
        except Exception:  # the CPU back end warns of the cause when it fails likewise
            return function
        return kernel(function)

    return cast(Loop, lambda *arrays: compiled()(*arrays))


def untraced(function: Loop) -> Loop:
    """Keep ``torch.compile`` out of a function whose work depends on the values of tensors."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        if torch.compiler.is_dynamo_compiling():
            return torch.compiler.disable(function)(*args, **options)
        return function(*args, **options)

    return cast(Loop, call)

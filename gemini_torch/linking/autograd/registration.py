"""Registers our computations as torch operators, so that torch's tracers can handle them.

Each computation is a torch operator, which tracers treat as opaque, inside an
``autograd.Function``, which supplies the derivatives. Neither suffices alone: a bare operator
gives zero tangents, and Dynamo cannot trace a Function that defines ``jvp``. ``torch.export`` keeps
only the operator, so that must lead back to the Function when a gradient is wanted.
"""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from gemini_torch.linking.autograd import ENTRY_POINTS
from gemini_torch.linking.devices import true_float32

_LIBRARY = torch.library.Library("gemini_torch", "FRAGMENT")
# torch 2.6 lacks the tag.
_TAGS = (torch.Tag.cudagraph_unsafe,) if hasattr(torch.Tag, "cudagraph_unsafe") else ()


def opaque(
    schema: str, shapes: Callable[..., Any], with_derivatives: Callable[..., Any]
) -> Callable[[Callable[..., Any]], Any]:
    """Register a function as an operator, whose first argument is a tensor.

    ``shapes`` makes its empty results for tracers, and ``with_derivatives`` calls its Function.
    """

    def register(function: Callable[..., Any]) -> Any:
        # Solvers wait for the device, and so does any kernel's first use and its fallback.
        name = _LIBRARY.define(schema, tags=_TAGS)
        operator = getattr(torch.ops.gemini_torch, name).default

        def run(first: Tensor, *rest: Any) -> Any:
            with full_precision(first):
                return function(first, *rest)

        def without_derivatives(*args: Any) -> Any:
            with torch._C._AutoDispatchBelowAutograd():
                return operator(*args)

        def differentiate(*args: Any) -> Any:
            wanted = any(_is_differentiated(arg) for arg in args if isinstance(arg, Tensor))
            return (with_derivatives if wanted else without_derivatives)(*args)

        _LIBRARY.impl(name, run, "CompositeExplicitAutograd")
        _LIBRARY.impl(name, differentiate, "Autograd")
        _LIBRARY.impl(name, shapes, "Meta")
        return without_derivatives

    return register


class QuickFunction(torch.autograd.Function):
    """Stores the signature of ``forward``, which torch would work out again in every call."""

    def __init_subclass__(cls) -> None:
        if "forward" in vars(cls):
            vars(cls.forward)["__signature__"] = inspect.signature(cls.forward)


def wants_derivatives(*tensors: Tensor | None) -> bool:
    """Tell whether autograd must see a call. Skipping it saves as much as a small Λ costs."""
    moving = any(tensor is not None and tensor.requires_grad for tensor in tensors)
    return (moving and torch.is_grad_enabled()) or is_transformed()


def _is_differentiated(tensor: Tensor) -> bool:
    if forward_ad._current_level >= 0 and forward_ad.unpack_dual(tensor).tangent is not None:
        return True
    return tensor.requires_grad and torch.is_grad_enabled()


def entry_point(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Let ``torch.compile`` take ``function`` whole, instead of breaking the graph inside it."""
    ENTRY_POINTS.append(function)
    if "torch._dynamo" in sys.modules:  # it may have read the list already
        torch.compiler.allow_in_graph(function)
    # torch 2.6 would judge a bare function in the closure before the import below has run.
    held = [function]

    def call(*args: Any) -> Tensor:
        if torch.compiler.is_compiling():
            import gemini_torch.linking.autograd.dynamo  # noqa: F401
        return held[0](*args)

    return call


def full_precision(tensor: Tensor) -> contextlib.AbstractContextManager[Any]:
    """Switch off autocast and TF32, which would round the factors of our matrix products."""
    kind = tensor.device.type
    if not (torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)):
        return true_float32(tensor.device)
    if torch.compiler.is_dynamo_compiling():
        return torch.autocast(kind, enabled=False)
    return _without_either(tensor.device)


@contextlib.contextmanager
def _without_either(device: torch.device) -> Iterator[None]:
    with torch.autocast(device.type, enabled=False), true_float32(device):
        yield


def is_transformed() -> bool:
    """Whether a ``torch.func`` transform or forward-mode differentiation is under way."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def batch_first(size: int, dims: tuple[int | None, ...], *args: Any) -> list[Any]:
    """For ``vmap`` rules: give every tensor the mapped dimension, in front."""
    return [
        (arg.expand(size, *arg.shape) if dim is None else arg.movedim(dim, 0))
        if isinstance(arg, Tensor)
        else arg
        for arg, dim in zip(args, dims, strict=True)
    ]


@contextlib.contextmanager
def tangent_inputs(ctx: Any) -> Iterator[list[Any]]:
    """The saved tensors of a ``jvp`` rule, in a block that an outer ``jvp`` can differentiate.

    torch runs such rules with forward mode off, so that a jvp of a jvp would silently be zero.
    """
    with forward_ad._set_fwd_grad_enabled(True):
        yield [
            None if saved is None else forward_ad.unpack_dual(saved, level=0).primal
            for saved in ctx.saved_tensors
        ]

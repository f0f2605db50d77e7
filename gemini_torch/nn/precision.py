"""Make up for Lightning's ``precision``, which converts no PyG batch and rounds every buffer."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch

# Half precision would merge neighbouring nodes, and targets such as 310 and 310.5.
_PRECISE = ("pos", "target_pos", "modes", "cell", "lattice", "y")


class PreciseBuffers(nn.Module):
    """A module whose own buffers hold statistics, which stay in single precision or better."""

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Self:
        # Every conversion passes through here, and torch has no public hook for them.
        before = dict(self.named_buffers(recurse=False))
        super()._apply(fn, *args, **kwargs)
        for name, buffer in self.named_buffers(recurse=False):
            if _is_half(buffer.dtype):
                setattr(self, name, before[name].to(buffer.device))
        return self


def at_least_single(values: Tensor) -> Tensor:
    return values.float() if _is_half(values.dtype) else values


def convert_batch(batch: Batch, dtype: torch.dtype, device: torch.device) -> Batch:
    """The batch with its features in ``dtype``, fit to be sent to ``device``.

    Positions and targets lose no precision, unless the device has no float64.
    """
    changes = {}
    for key, value in batch.items():
        if isinstance(value, Tensor) and value.is_floating_point():
            wanted = torch.promote_types(value.dtype, dtype) if key in _PRECISE else dtype
            if wanted == torch.float64 and device.type == "mps":
                wanted = torch.float32
            if wanted != value.dtype:
                changes[key] = value.to(wanted)
    return copy.copy(batch).update(changes) if changes else batch


def accepting_positions(
    dtype: torch.dtype, device: torch.device
) -> contextlib.AbstractContextManager[Any]:
    """Let layers with weights in half precision take ``pos``, which is not."""
    return torch.autocast(device.type, dtype) if _is_half(dtype) else contextlib.nullcontext()


def _is_half(dtype: torch.dtype) -> bool:
    return dtype in (torch.float16, torch.bfloat16)

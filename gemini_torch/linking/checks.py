"""Argument checks, whose messages name the argument, what was wanted and what was given."""

import math
import numbers
from typing import Any

import numpy as np
import torch
from torch import Tensor

_WORKING = (torch.float32, torch.float64)


def check_float(name: str, value: object, *trailing: str | int, batched: bool = True) -> Tensor:
    """Require a floating tensor whose shape ends in ``trailing``, where a name fits any size.

    Returns it in the working precision: half precision becomes float32.
    """
    if not isinstance(value, Tensor):
        cause = f"{name} must be a torch.Tensor, got {type(value).__name__}"
        raise TypeError(cause + _wanted_call(name, value, trailing))
    if not value.is_floating_point():
        raise TypeError(f"{name} must have a floating dtype, got {value.dtype}")
    if value.layout != torch.strided:
        raise TypeError(f"{name} must be a dense tensor, got {value.layout}")
    leading = value.dim() - len(trailing)
    if (
        leading < 0
        or (leading > 0 and not batched)
        or any(
            isinstance(wanted, int) and size != wanted
            for size, wanted in zip(value.shape[leading:], trailing, strict=True)
        )
    ):
        wanted = ", ".join(["*"] * batched + [str(size) for size in trailing])
        cause = f"{name} must have shape ({wanted}), got {tuple(value.shape)}"
        raise ValueError(cause + _wanted_call(name, value, trailing))
    return value if value.dtype == torch.float64 else value.float()


def _wanted_call(name: str, value: Any, trailing: tuple[str | int, ...]) -> str:
    """Say how to get the argument from what was passed, if that is a common mistake."""
    wants_segments, wants_points = trailing[-2:] == (2, 3), trailing[-2:] == ("n", 3)
    if hasattr(value, "edge_index"):  # a PyG graph, which the core does not import
        segments = "gt.segments(data.pos, data.edge_index)"
        if wants_segments:
            return f". For the edges of a graph, pass {segments}"
        if wants_points:
            chains = "gemini_torch.networks.find_chains(data).points()"
            return f". Pass data.pos, or for the curves of a graph {chains}"
        return (
            f". For the Λ of a graph, pass gt.linking_matrix({segments}). To score a graph or a "
            "batch in one call, use gemini_torch.nn.UnbalanceScore()(data)"
        )
    is_array = isinstance(value, np.ndarray | list | tuple)
    advice = f". Convert it with torch.as_tensor({name})" if is_array else ""
    shape = tuple(getattr(value, "shape", ()))
    if wants_segments and len(shape) >= 2 and shape[-1] == 3 and shape[1:][-2:] != (2, 3):
        advice += (
            ". These look like points, and not segments. For a graph, pass gt.segments(pos, "
            "edge_index). For a curve, use gt.writhe(points) or gt.linking_number(points, other)"
        )
    return advice


def check_pair(a: Tensor, b: Tensor, *trailing: str | int) -> tuple[Tensor, Tensor]:
    """Check ``a`` and ``b`` alike, and broadcast the dimensions before ``trailing``."""
    first, second = check_float("a", a, *trailing), check_float("b", b, *trailing)
    if first.dtype != second.dtype:
        raise TypeError(f"a and b must have the same dtype, got {a.dtype} and {b.dtype}")
    if a.device != b.device:
        raise ValueError(f"a and b must be on the same device, got {a.device} and {b.device}")
    kept = len(trailing)
    if a.shape[:-kept] == b.shape[:-kept]:
        return first, second
    sizes = zip(a.shape[:-kept][::-1], b.shape[:-kept][::-1], strict=False)
    if any(one != other and one != 1 and other != 1 for one, other in sizes):
        raise ValueError(
            f"the batch dimensions of a and b must broadcast, "
            f"got shapes {tuple(a.shape)} and {tuple(b.shape)}"
        )
    batch = torch.broadcast_shapes(a.shape[:-kept], b.shape[:-kept])
    return first.expand(*batch, *a.shape[-kept:]), second.expand(*batch, *b.shape[-kept:])


def check_sets(a: Tensor, b: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """Check one or two sets of segments."""
    return (check_float("a", a, "m", 2, 3), None) if b is None else check_pair(a, b, "m", 2, 3)


def check_square(lam: Tensor) -> None:
    if lam.shape[-1] != lam.shape[-2]:
        raise ValueError(
            f"lam must have shape (*, m, m) when bipartite=False, got {tuple(lam.shape)}"
        )


def check_amount(name: str, value: Any) -> float:
    """Require a plain number that is finite and not negative."""
    if isinstance(value, Tensor) and value.numel() == 1 and not value.requires_grad:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real, torch.SymFloat)):
        raise TypeError(f"{name} must be a number, without gradient, got {type(value).__name__}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {value}")
    return float(value)


def check_tolerance(value: Any) -> float | None:
    """Require ``None``, which means exact, or a share between 0 and 1."""
    if value is None:
        return None
    if isinstance(value, numbers.Real) and not 0 < float(value) < 1:
        raise ValueError(f"tolerance must be above 0 and below 1, or None to be exact, got {value}")
    return check_amount("tolerance", value)


def check_seed(value: Any) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not 0 <= int(value) < 2**63
    ):
        raise ValueError(f"seed must be an integer from 0 to 2**63 - 1, got {value!r}")
    return int(value)


def check_pos(name: str, pos: object) -> Tensor:
    """Require 3D positions, and return them in the working precision."""
    is_plain = type(pos) is Tensor and pos.dtype in _WORKING and pos.layout == torch.strided
    if is_plain and isinstance(pos, Tensor) and pos.shape[1:] == (3,):
        return pos
    if pos is None:
        raise ValueError(f"{name} is missing: linking needs 3D node positions of shape (n, 3)")
    if isinstance(pos, Tensor) and pos.shape[1:] == (2,):
        raise ValueError(
            f"{name} must have shape (n, 3), got {tuple(pos.shape)}: linking needs 3D node "
            "positions, because edges in one plane do not link"
        )
    return check_float(name, pos, "n", 3, batched=False)


def check_point_mask(name: str, mask: object, points: Tensor) -> Tensor:
    """Require a truth value for each of the points ``(*, n, 3)``. It may be written as 0 or 1."""
    if not isinstance(mask, Tensor):
        raise TypeError(f"{name} must be a torch.Tensor, got {type(mask).__name__}")
    wanted = points.shape[:-1]
    sizes = zip(mask.shape[::-1], wanted[::-1], strict=False)
    fits = mask.dim() <= len(wanted) and all(size in (1, full) for size, full in sizes)
    if not fits or mask.shape[-1:] != wanted[-1:]:
        raise ValueError(
            f"{name} must have one value for each point, in the shape {tuple(wanted)}, "
            f"got {tuple(mask.shape)}"
        )
    if mask.device != points.device:
        raise ValueError(
            f"{name} must be on the device of the points, {points.device}, got {mask.device}"
        )
    if mask.dtype != torch.bool and has_values(mask) and ((mask != 0) & (mask != 1)).any():
        raise ValueError(f"{name} must hold only True and False, or 1 and 0")
    return mask.bool()


def check_index_form(edge_index: object, pos: Tensor) -> Tensor:
    """Require ``(2, m)`` integers on the device of ``pos``, without reading them."""
    if not isinstance(edge_index, Tensor):
        cause = f"edge_index must be a torch.Tensor, got {type(edge_index).__name__}"
        is_array = isinstance(edge_index, np.ndarray | list | tuple)
        raise TypeError(
            f"{cause}. Convert it with torch.as_tensor(edge_index)" if is_array else cause
        )
    if edge_index.dtype not in (torch.int32, torch.int64):
        raise TypeError(f"edge_index must have dtype int64 or int32, got {edge_index.dtype}")
    if edge_index.dim() != 2 or edge_index.shape[0] != 2:
        raise ValueError(f"edge_index must have shape (2, m), got {tuple(edge_index.shape)}")
    if edge_index.device != pos.device:
        raise ValueError(
            f"edge_index must be on the device of pos, {pos.device}, got {edge_index.device}"
        )
    return edge_index


def check_edge_index(edge_index: object, pos: Tensor) -> None:
    """Require ``(2, m)`` integers that name rows of ``pos``."""
    edge_index, nodes = check_index_form(edge_index, pos), pos.shape[-2]
    missing = (edge_index < 0) | (edge_index >= nodes)
    if not has_values(missing):
        torch._assert_async(~missing.any(), "edge_index names a node that pos does not have")
    elif missing.any():
        edge, end = missing.T.nonzero()[0].tolist()
        raise ValueError(
            f"edge_index names node {int(edge_index[end, edge])} in edge {edge}, "
            f"but pos has {nodes} nodes"
        )


def has_values(tensor: Tensor) -> bool:
    """Whether Python may branch on the contents: not while tracing, nor on meta or fake tensors."""
    return not (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or tensor.is_meta
        or isinstance(tensor, torch._subclasses.FakeTensor)
    )

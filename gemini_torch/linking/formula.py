"""The linking integral and its gradient in torch operations, for any device.

The symbols are those of docs/method.md. Segments are ``(*, 2, 3)``, broadcast against each other,
and already scaled by ``common_scale``. Vectors are handled as three separate tensors, which keeps
every operation contiguous.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from gemini_torch.linking.limits import CANCELLATION, COPLANAR_SCREEN, ROUNDING, SCALE_EXPONENT

Vector = tuple[Tensor, ...]


def precise_dtype(device: torch.device) -> torch.dtype:
    """float64, except on Apple's GPUs, which lack it."""
    return torch.float32 if device.type == "mps" else torch.float64


def common_scale(a: Tensor, b: Tensor) -> Tensor:
    """For ``(*, m, 2, 3)`` sets, the power of two ``(*, 1, 1, 1)`` that ``limits.py`` asks for."""
    floor = a.new_full((*a.shape[:-3], 1, 2, 3), torch.finfo(a.dtype).tiny * 2**24)
    sizes = torch.cat([a.detach(), b.detach(), floor], -3).abs().nan_to_num(0, 0)
    largest = sizes.amax((-3, -2, -1), keepdim=True)
    return torch.exp2(SCALE_EXPONENT - largest.log2().ceil())


def integral(a: Tensor, b: Tensor) -> Tensor:
    """The integral of each pair. Those near a degenerate case are redone in float64."""
    epsilon = torch.finfo(a.dtype).eps
    pair = _Pair.of(a, b)
    triple, perimeter, y, x = _angle(pair)
    flat = triple == 0
    blur = (COPLANAR_SCREEN * epsilon) * pair.reach * (_norm(pair.u) + _norm(pair.v)) * perimeter
    floor = CANCELLATION * perimeter.square().square() + 1e-30
    settled = (flat | (triple.abs() > blur)) & (torch.maximum(x.abs(), y.abs()) > floor)
    values = torch.atan2(y, x).masked_fill(flat, 0) / math.tau

    doubtful = (~settled).nonzero(as_tuple=True)
    a, b = (side[doubtful].to(precise_dtype(a.device)) for side in torch.broadcast_tensors(a, b))
    return values.index_put(doubtful, _careful_integral(a, b, epsilon).to(values.dtype))


def gradient(a: Tensor, b: Tensor, input_epsilon: float) -> list[Tensor]:
    """The twelve partial derivatives of each pair's integral, in the order of a's and b's entries.

    It is smooth and safely masked, so autograd can take the higher derivatives from it.
    """
    u, v, corners, reach = _Pair.of(a, b)
    blur = (2 * ROUNDING * input_epsilon) * reach
    squares = [_dot(corner, corner) for corner in corners]
    nearest = torch.minimum(torch.minimum(*squares[:2]), torch.minimum(*squares[2:]))
    uu, vv = _dot(u, u), _dot(v, v)
    joined = (nearest <= blur * blur) | (uu == 0) | (vv == 0)
    lengths = [square.masked_fill(joined, 1).sqrt() for square in squares]

    sides = []
    for k, normal in enumerate(_normals(u, v, corners)):
        product = lengths[k] * lengths[(k + 1) % 4]
        inner, area = _dot(corners[k], corners[(k + 1) % 4]), _dot(normal, normal)
        obtuse = inner < 0  # then |x||y| + x·y cancels, and |x × y|² / (|x||y| − x·y) does not
        dead = joined | (obtuse & (area <= blur * blur * (uu if k % 2 else vv)))
        above = torch.where(obtuse, product - inner, 1).masked_fill(dead, 0)
        below = torch.where(obtuse, area, product + inner).masked_fill(dead, 1)
        factor = above / below / (4 * math.pi)
        sides.append([component * factor for component in normal])
    p, q, r, s = (
        [
            (before + after) / lengths[k]
            for before, after in zip(sides[k - 1], sides[k], strict=True)
        ]
        for k in range(4)
    )
    of_a = [x + y for x, y in zip(p + r, q + s, strict=True)]
    of_b = [-(x + y) for x, y in zip(p + q, s + r, strict=True)]
    return of_a + of_b


class _Pair(NamedTuple):
    u: Vector
    v: Vector
    corners: tuple[Vector, ...]  # p, q, r, s
    reach: Tensor  # the largest distance of an end point from the origin

    @staticmethod
    def of(first: Tensor, second: Tensor) -> "_Pair":
        # Adding 0·x turns an infinity, which would pass for coplanar, into NaN.
        a, b, c, d = (
            (point + 0 * point).movedim(-1, 0).contiguous().unbind()
            for point in (*first.unbind(-2), *second.unbind(-2))
        )
        reach = torch.maximum(*(side.detach().norm(dim=-1).amax(-1) for side in (first, second)))
        corners = _minus(a, c), _minus(a, d), _minus(b, d), _minus(b, c)
        return _Pair(_minus(b, a), _minus(d, c), corners, reach)


def _angle(pair: _Pair) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """T, P + Q + R + S, and the two arguments of atan2."""
    u, v, corners, _ = pair
    P, Q, R, S = map(_norm, corners)
    uu, vv, uv = _dot(u, u), _dot(v, v), 2 * _dot(u, v)
    pq, rs, both = P + Q, R + S, uu + vv
    x = (pq.square() - vv) * (rs.square() - vv)
    x = x.addcmul((Q + R).square() - uu, (S + P).square() - uu)
    x = x.addcmul((P - R).square() - both + uv, both + uv - (Q - S).square())
    triple, perimeter = _dot(_cross(u, v), corners[0]), pq + rs
    return triple, perimeter, 4 * triple * perimeter, x


def _careful_integral(a: Tensor, b: Tensor, input_epsilon: float) -> Tensor:
    pair = _Pair.of(a, b)
    triple, perimeter, y, x = _angle(pair)
    # How far the triple product moves when each end point moves by its rounding error.
    leverage = sum(map(_norm, _normals(pair.u, pair.v, pair.corners)))
    blur = (ROUNDING * input_epsilon) * pair.reach * leverage
    blur = blur + torch.finfo(a.dtype).eps * _norm(pair.u) * _norm(pair.v) * perimeter
    return torch.atan2(y, x).masked_fill(triple.abs() <= blur, 0) / math.tau


def _normals(u: Vector, v: Vector, corners: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """q × p, r × q, s × r and p × s, in forms that do not cancel for distant pairs."""
    p, _, r, _ = corners
    return _cross(p, v), _cross(u, r), _cross(v, r), _cross(p, u)


def _minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


def _dot(x: Vector, y: Vector) -> Tensor:
    return (x[0] * y[0]).addcmul(x[1], y[1]).addcmul(x[2], y[2])


def _norm(x: Vector) -> Tensor:
    return _dot(x, x).sqrt()


def _cross(x: Vector, y: Vector) -> Vector:
    return tuple((x[k - 2] * y[k - 1]).addcmul(x[k - 1], y[k - 2], value=-1) for k in range(3))

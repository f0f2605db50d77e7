"""The linking integral and its gradient in torch operations, for any device.

The symbols are those of docs/method.md. Segments are ``(*, 2, 3)``, broadcast against each other,
and already scaled by ``common_scale``. Vectors are handled as three separate tensors, which keeps
every operation contiguous.
"""

import math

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


def integral(first: Tensor, second: Tensor) -> Tensor:
    """The integral of each pair, without autograd. Doubtful pairs are redone in float64."""
    epsilon = torch.finfo(first.dtype).eps
    pair = _Pair(first, second)
    triple, perimeter, y, x = _angle(pair)
    values = torch.atan2(y, x).div_(math.tau)

    # Zero-length segments, such as padding, are right as they stand.
    u, v = (_norm(side) * (COPLANAR_SCREEN * epsilon) for side in (pair.u, pair.v))
    blur = u.masked_fill(u == 0, -math.inf) + v.masked_fill(v == 0, -math.inf)
    out_of_plane = triple.abs_().addcmul_(blur.mul_(pair.reach), perimeter, value=-1)
    squared = perimeter.square_()
    intact = x.abs_().add_(y.abs_()).addcmul_(squared, squared, value=-CANCELLATION)
    doubtful = (out_of_plane.clamp_max_(intact) <= 1e-30).nonzero(as_tuple=True)

    precise = precise_dtype(first.device)
    redone = _Pair(*(side[doubtful].to(precise) for side in torch.broadcast_tensors(first, second)))
    return values.index_put_(doubtful, _careful_integral(redone, epsilon).to(values.dtype))


def gradient(first: Tensor, second: Tensor, input_epsilon: float) -> list[Tensor]:
    """The twelve partial derivatives of each pair's integral, in the order of the coordinates.

    It is smooth and safely masked, so autograd can take the higher derivatives from it.
    """
    pair = _Pair(first, second)
    corners = [_minus(x, y) for x, y in pair.ends]
    blur = (2 * ROUNDING * input_epsilon * pair.reach).square()
    squares = [_dot(corner, corner) for corner in corners]
    nearest = torch.minimum(torch.minimum(*squares[:2]), torch.minimum(*squares[2:]))
    uu, vv = _dot(pair.u, pair.u), _dot(pair.v, pair.v)
    joined = (nearest <= blur) | (uu == 0) | (vv == 0)
    lengths = [square.masked_fill(joined, 1).sqrt() for square in squares]

    sides = []
    for k, normal in enumerate(pair.normals()):
        product = lengths[k] * lengths[(k + 1) % 4]
        inner, area = _dot(corners[k], corners[(k + 1) % 4]), _dot(normal, normal)
        obtuse = inner < 0  # then |x||y| + x·y cancels, and |x × y|² / (|x||y| − x·y) does not
        dead = joined | (obtuse & (area <= blur * (uu if k % 2 else vv)))
        above = torch.where(obtuse, product - inner, 1).masked_fill(dead, 0)
        below = torch.where(obtuse, area, product + inner).masked_fill(dead, 1)
        factor = above / below / (4 * math.pi)
        sides.append([component * factor for component in normal])
    p, q, r, s = (
        [(x + y) / lengths[k] for x, y in zip(sides[k - 1], sides[k], strict=True)]
        for k in range(4)
    )
    of_first = [x + y for x, y in zip(p + r, q + s, strict=True)]
    of_second = [-(x + y) for x, y in zip(p + q, s + r, strict=True)]
    return of_first + of_second


class _Pair:
    def __init__(self, first: Tensor, second: Tensor) -> None:
        # Adding 0·x turns an infinity, which would pass for coplanar, into NaN.
        a, b, c, d = (
            (point + 0 * point).movedim(-1, 0).contiguous().unbind()
            for point in (*first.unbind(-2), *second.unbind(-2))
        )
        self.u, self.v = _minus(b, a), _minus(d, c)
        self.ends = (a, c), (a, d), (b, d), (b, c)  # their differences are p, q, r, s
        # The largest distance of an end point from the origin.
        self.reach = torch.maximum(*(x.detach().norm(dim=-1).amax(-1) for x in (first, second)))

    def normals(self) -> tuple[Vector, ...]:
        """q × p, r × q, s × r and p × s, in forms that do not cancel for distant pairs."""
        p, r = _minus(*self.ends[0]), _minus(*self.ends[2])
        return _cross(p, self.v), _cross(self.u, r), _cross(self.v, r), _cross(p, self.u)


def _angle(pair: _Pair) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """T, P + Q + R + S, and the two arguments of atan2. In place, to spare the cache."""
    u, v, p = pair.u, pair.v, _minus(*pair.ends[0])
    triple = torch.zeros_like(p[0])
    for k in range(3):
        triple.addcmul_((u[k - 2] * v[k - 1]).addcmul_(u[k - 1], v[k - 2], value=-1), p[k])
    P, (Q, R, S) = _norm(p), (_norm(_minus(*ends)) for ends in pair.ends[1:])
    uu, vv = _dot(u, u), _dot(v, v)
    pq, rs = P + Q, R + S
    perimeter = pq + rs
    x = pq.square_().sub_(vv).mul_(rs.square_().sub_(vv))
    x.addcmul_((Q + R).square_().sub_(uu), (S + P).square_().sub_(uu))
    both, uv, pr, qs = uu + vv, _dot(u, v), P.sub_(R), Q.sub_(S)
    diagonal = both.sub(uv, alpha=2).addcmul_(pr, pr, value=-1)
    x.addcmul_(diagonal, both.add_(uv, alpha=2).addcmul_(qs, qs, value=-1), value=-1)
    return triple, perimeter, (triple * perimeter).mul_(4), x


def _careful_integral(pair: _Pair, input_epsilon: float) -> Tensor:
    triple, perimeter, y, x = _angle(pair)
    # How far the triple product moves when each end point moves by its rounding error.
    blur = (ROUNDING * input_epsilon) * pair.reach * sum(map(_norm, pair.normals()))
    blur += torch.finfo(x.dtype).eps * _norm(pair.u) * _norm(pair.v) * perimeter
    return torch.atan2(y, x).masked_fill(triple.abs() <= blur, 0) / math.tau


def _minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


def _dot(x: Vector, y: Vector) -> Tensor:
    return (x[0] * y[0]).addcmul(x[1], y[1]).addcmul(x[2], y[2])


def _norm(x: Vector) -> Tensor:
    return x[0].square().addcmul_(x[1], x[1]).addcmul_(x[2], x[2]).sqrt_()


def _cross(x: Vector, y: Vector) -> Vector:
    return tuple((x[k - 2] * y[k - 1]).addcmul(x[k - 1], y[k - 2], value=-1) for k in range(3))

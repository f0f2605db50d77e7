"""The linking integral, its gradient and sums over it in torch operations, for any device.

The symbols are those of docs/method.md. Segments are ``(*, 2, 3)``, broadcast against each other,
and already scaled by ``common_scale``, as is the softening, if there is one. Vectors are handled as
three separate tensors, which keeps every operation contiguous.
"""

import math

import torch
from torch import Tensor

from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.devices import precise_dtype
from gemini_torch.linking.limits import CANCELLATION, COPLANAR_SCREEN, ROUNDING, SCALE_EXPONENT

Vector = tuple[Tensor, ...]

SERIES_REACH, SERIES_TERMS = 0.01, 11  # of atan(t)/t in t², where its closed form would cancel


def common_scale(a: Tensor, b: Tensor, softening: float) -> Tensor:
    """Find the power of two ``(*, 1, 1, 1)`` that scales these sets as ``limits.py`` asks."""
    floor = a.new_full((*a.shape[:-3], 1, 2, 3), max(softening, torch.finfo(a.dtype).tiny * 2**24))
    sizes = torch.cat([a.detach(), b.detach(), floor], -3).abs().nan_to_num(0, 0)
    largest = sizes.amax((-3, -2, -1), keepdim=True)
    return torch.exp2(SCALE_EXPONENT - largest.log2().ceil())


def integral(first: Tensor, second: Tensor, softening: Tensor | None) -> Tensor:
    """The integral of each pair, without autograd. Doubtful pairs are redone in float64."""
    epsilon = torch.finfo(first.dtype).eps
    pair = _Pair(first, second)
    values, triple, perimeter, y, x = _angle(pair, softening)

    # Zero-length segments, such as padding, are right as they stand.
    u, v = (_norm(side) * (COPLANAR_SCREEN * epsilon) for side in (pair.u, pair.v))
    blur = u.masked_fill(u == 0, -math.inf) + v.masked_fill(v == 0, -math.inf)
    out_of_plane = triple.abs_().addcmul_(blur.mul_(pair.reach), perimeter, value=-1)
    squared = perimeter.square_()
    intact = x.abs_().add_(y.abs_()).addcmul_(squared, squared, value=-CANCELLATION)
    doubtful = (out_of_plane.clamp_max_(intact) <= 1e-30).nonzero(as_tuple=True)

    precise = precise_dtype(first.device)
    redone = _Pair(*(side[doubtful].to(precise) for side in torch.broadcast_tensors(first, second)))
    delta = None if softening is None else softening.expand_as(values)[doubtful].to(precise)
    return values.index_put_(doubtful, _careful_integral(redone, epsilon, delta).to(values.dtype))


def gradient(
    first: Tensor, second: Tensor, input_epsilon: float, softening: Tensor | None
) -> list[Tensor]:
    """The twelve partial derivatives of each pair's integral, in the order of the coordinates.

    It is smooth and safely masked, so autograd can take the higher derivatives from it.
    """
    if softening is not None:
        precise = precise_dtype(first.device)
        return _softened_gradient(
            _Pair(first.to(precise), second.to(precise)), softening.to(precise)
        )
    pair = _Pair(first, second)
    corners = [_minus(x, y) for x, y in pair.corner_points]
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
    return _from_corners(p, q, r, s)


def unit_vectors(segments: Tensor) -> Tensor:
    """The directions of segments ``(*, 2, 3)``: zero for zero length, and with no epsilon."""
    steps = segments[..., 1, :] - segments[..., 0, :]
    squares = steps.square().sum(-1, keepdim=True)
    return steps / squares.masked_fill(squares == 0, 1).sqrt() * (squares != 0)


def shell_numbers(a: Tensor, b: Tensor, radii: Tensor) -> Tensor:
    """How many of the radii ``(g, k)`` the distance between each two midpoints exceeds."""
    rows, cols = (side.detach().mean(-2).movedim(-1, 0) for side in (a, b))
    gaps = _minus(rows.unsqueeze(-1).unbind(), cols.unsqueeze(-2).unbind())
    squares = _dot(gaps, gaps)  # ``cdist`` would either cancel or be several times slower
    return torch.searchsorted(radii.square(), squares.flatten(1)).view_as(squares)


def pair_sums(lam: Tensor, a: Tensor, b: Tensor, bounds: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Λ ``(g, m1, m2)`` within the bounds, and ``RowStatistics.sums`` of its rows and columns."""
    shells = bounds.shape[1] - 1
    shell = shell_numbers(a, b, bounds.roll(-1, 1))
    lam = lam.masked_fill(shell > shells, 0)
    # Reversing either edge changes the sign of both Λ and the cosine. A mirror changes only Λ's.
    twist, sizes = lam * exact_matmul(unit_vectors(a), unit_vectors(b).mT), lam.abs()
    terms, sides = (sizes, lam.square(), twist.abs(), twist), []
    for dim in 2, 1:
        sums = torch.stack([term.sum(dim) for term in terms], 2)
        if shells:
            empty = sizes.new_zeros(*sums.shape[:2], shells + 2).movedim(2, dim)
            by_shell = empty.scatter_add(dim, shell, sizes).movedim(dim, 2)
            sums = torch.cat([sums, by_shell[..., :shells]], 2)
        sides.append(sums)
    return lam, sides[0], sides[1]


class _Pair:
    def __init__(self, first: Tensor, second: Tensor) -> None:
        # Adding 0·x turns an infinity, which would pass for coplanar, into NaN.
        a, b, c, d = (
            (point + 0 * point).movedim(-1, 0).contiguous().unbind()
            for point in (*first.unbind(-2), *second.unbind(-2))
        )
        self.u, self.v = _minus(b, a), _minus(d, c)
        self.corner_points = (a, c), (a, d), (b, d), (b, c)  # their differences are p, q, r, s
        # The largest distance of an end point from the origin.
        self.reach = torch.maximum(*(x.detach().norm(dim=-1).amax(-1) for x in (first, second)))

    def normals(self) -> tuple[Vector, ...]:
        """q × p, r × q, s × r and p × s, in forms that do not cancel for distant pairs."""
        p, r = _minus(*self.corner_points[0]), _minus(*self.corner_points[2])
        return _cross(p, self.v), _cross(self.u, r), _cross(self.v, r), _cross(p, self.u)


def _angle(pair: _Pair, softening: Tensor | None) -> tuple[Tensor, ...]:
    """L, T, P + Q + R + S, and the two arguments of atan2. In place, to spare the cache."""
    u, v, p = pair.u, pair.v, _minus(*pair.corner_points[0])
    triple = torch.zeros_like(p[0])
    for k in range(3):
        triple.addcmul_((u[k - 2] * v[k - 1]).addcmul_(u[k - 1], v[k - 2], value=-1), p[k])
    P, (Q, R, S) = _norm(p), (_norm(_minus(*points)) for points in pair.corner_points[1:])
    if softening is not None:
        P, Q, R, S = (length.hypot_(softening) for length in (P, Q, R, S))
    uu, vv = _dot(u, u), _dot(v, v)
    pq, rs = P + Q, R + S
    perimeter = pq + rs
    x = pq.square_().sub_(vv).mul_(rs.square_().sub_(vv))
    x.addcmul_((Q + R).square_().sub_(uu), (S + P).square_().sub_(uu))
    both, uv, pr, qs = uu + vv, _dot(u, v), P.sub_(R), Q.sub_(S)
    diagonal = both.sub(uv, alpha=2).addcmul_(pr, pr, value=-1)
    x.addcmul_(diagonal, both.add_(uv, alpha=2).addcmul_(qs, qs, value=-1), value=-1)
    height = triple if softening is None else _norm(_cross(u, v)).mul_(softening).hypot_(triple)
    y = (height * perimeter).mul_(4)
    values = torch.atan2(y, x).div_(math.tau)
    if softening is not None:
        values.mul_(triple / height.clamp_min_(torch.finfo(x.dtype).tiny))
    return values, triple, perimeter, y, x


def _careful_integral(pair: _Pair, input_epsilon: float, softening: Tensor | None) -> Tensor:
    values, triple, perimeter, _, x = _angle(pair, softening)
    # How far the triple product moves when each end point moves by its rounding error.
    blur = (ROUNDING * input_epsilon) * pair.reach * sum(map(_norm, pair.normals()))
    blur += torch.finfo(x.dtype).eps * _norm(pair.u) * _norm(pair.v) * perimeter
    return values.masked_fill(triple.abs() <= blur, 0)


def _softened_gradient(pair: _Pair, delta: Tensor) -> list[Tensor]:
    """The chain rule through L = τ F(y², x), where τ, y and x are 4TΣ, 4HΣ and X over Σ⁴."""
    u, v, corners = pair.u, pair.v, [_minus(*points) for points in pair.corner_points]
    P, Q, R, S = ((_dot(corner, corner) + (delta.square() + 1e-30)).sqrt() for corner in corners)
    normal, uu, vv, uv = _cross(u, v), _dot(u, u), _dot(v, v), 2 * _dot(u, v)
    by = 1 / (P + Q + R + S)
    by_square, by_cube = by.square(), 4 * by**3
    sums = P + Q, R + S, Q + R, S + P
    pq, rs, qr, sp = (
        (z * z - zz) * by_square for z, zz in zip(sums, (vv, vv, uu, uu), strict=True)
    )
    pr = (uu + vv - uv - (P - R).square()) * by_square
    qs = (uu + vv + uv - (Q - S).square()) * by_square
    tau, lift = _dot(normal, corners[0]) * by_cube, delta * by_cube
    x = pq * rs + qr * sp - pr * qs
    value, in_x, in_yy = _arctan_ratio(tau.square() + lift * _dot(normal, normal) * lift, x)

    of_x, of_perimeter = 2 * tau * in_x * by_square, -tau * in_x * x * by
    of_triple = by_cube * (value + 2 * tau.square() * in_yy)
    pq_, rs_, qr_, sp_ = (z * other for z, other in zip(sums, (rs, pq, sp, qr), strict=True))
    pr_, qs_ = (P - R) * qs, (Q - S) * pr
    of_lengths = pq_ + sp_ + pr_, pq_ + qr_ + qs_, rs_ + qr_ - pr_, rs_ + sp_ - qs_
    factors = [(of_perimeter + of_x * z) / Z for z, Z in zip(of_lengths, (P, Q, R, S), strict=True)]
    p, q, r, s = (
        [factor * z for z in corner] for factor, corner in zip(factors, corners, strict=True)
    )
    lifted = 2 * tau * in_yy * lift
    of_normal = tuple(
        of_triple * z + lifted * (lift * n) for z, n in zip(corners[0], normal, strict=True)
    )
    of_uu, of_vv = -of_x * (qr + sp + pr + qs), -of_x * (pq + rs + pr + qs)
    of_uv, turn_u, turn_v = of_x * (qs - pr), _cross(v, of_normal), _cross(of_normal, u)
    for k in range(3):  # u = s − p and v = p − q
        of_u = turn_u[k] + of_uu * u[k] + of_uv * v[k]
        of_v = turn_v[k] + of_vv * v[k] + of_uv * u[k]
        p[k], q[k], s[k] = p[k] + of_triple * normal[k] - of_u + of_v, q[k] - of_v, s[k] + of_u
    return _from_corners(p, q, r, s)


def _arctan_ratio(yy: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """F = atan2(y, x) / 2πy, and its derivatives in x and in y². All 0 where x and y are noise."""
    dead = x.square() + yy <= (16 * torch.finfo(x.dtype).eps) ** 2
    x = x.masked_fill(dead, 1)
    small = (x > 0) & (yy < SERIES_REACH * x.square())
    run, rise = torch.where(small, x, 1), torch.where(small, 1, yy + 1e-30)
    z = torch.where(small, yy, 0) / run.square()
    series = slope = torch.zeros_like(z)
    for n in reversed(range(SERIES_TERMS)):
        series, slope = series * z + (-1) ** n / (2 * n + 1), slope * z + series
    in_x, value = -1 / (x.square() + yy), torch.atan2(rise.sqrt(), x) / rise.sqrt()
    in_yy = torch.where(small, slope / run**3, -(value + x * in_x) / (2 * rise))
    value = torch.where(small, series / run, value)
    value, in_x, in_yy = (term.masked_fill(dead, 0) / math.tau for term in (value, in_x, in_yy))
    return value, in_x, in_yy


def _from_corners(
    p: list[Tensor], q: list[Tensor], r: list[Tensor], s: list[Tensor]
) -> list[Tensor]:
    """Turn the derivatives in the four corners into those in the four end points."""
    of_first = [x + y for x, y in zip(p + r, q + s, strict=True)]
    return of_first + [-(x + y) for x, y in zip(p + q, s + r, strict=True)]


def _minus(x: Vector, y: Vector) -> Vector:
    return x[0] - y[0], x[1] - y[1], x[2] - y[2]


def _dot(x: Vector, y: Vector) -> Tensor:
    return (x[0] * y[0]).addcmul(x[1], y[1]).addcmul(x[2], y[2])


def _norm(x: Vector) -> Tensor:
    return x[0].square().addcmul_(x[1], x[1]).addcmul_(x[2], x[2]).sqrt_()


def _cross(x: Vector, y: Vector) -> Vector:
    return tuple((x[k - 2] * y[k - 1]).addcmul(x[k - 1], y[k - 2], value=-1) for k in range(3))

"""Compiled loops over closed polygons: drawing one at random, shortening it, and its crossings."""

import math

import numpy as np

from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel

Vector = tuple[float, float, float]


@inlined
def _from(points: np.ndarray, origin: int, row: int) -> Vector:
    return (
        points[row, 0] - points[origin, 0],
        points[row, 1] - points[origin, 1],
        points[row, 2] - points[origin, 2],
    )


@inlined
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _mix(a: float, u: Vector, b: float, v: Vector) -> Vector:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@kernel
def shorten(points: np.ndarray, following: np.ndarray) -> int:
    """Cut off every corner whose triangle no edge pierces, which keeps the knot type.

    This is the reduction of Koniaris, Muthukumar and Taylor. The corners that are left move to the
    first rows of ``points``, and their number is returned. ``following`` is scratch space.
    """
    count = len(points)
    for row in range(count):
        following[row] = (row + 1) % count
    a = failures = 0
    while count > 3 and failures < count:
        b = following[a]
        c = following[b]
        ab, ac = _from(points, a, b), _from(points, a, c)
        normal = _cross(ab, ac)
        row, pierced = following[c], False
        p = _from(points, a, row)
        while following[row] != a and not pierced:
            row = following[row]
            q = _from(points, a, row)
            p_height, q_height = _dot(normal, p), _dot(normal, q)
            if (p_height > 0) != (q_height > 0):
                share = p_height / (p_height - q_height)
                hit = _mix(1 - share, p, share, q)
                u, v = _dot(_cross(hit, ac), normal), _dot(_cross(ab, hit), normal)
                pierced = u >= 0 and v >= 0 and u + v <= _dot(normal, normal)
            p = q
        if pierced:
            a, failures = b, failures + 1
        else:
            following[a], following[b] = c, -1
            a, failures, count = c, 0, count - 1
    kept = 0
    for row in range(len(points)):
        if following[row] >= 0:
            for axis in range(3):
                points[kept, axis] = points[row, axis]
            kept += 1
    return kept


@kernel
def crossings(points: np.ndarray, found: np.ndarray) -> int:
    """Count the crossings seen from above, and fill as many rows of ``found`` as it has room for.

    A row holds the places along the polygon of the lower and the upper strand, and the sign.
    """
    size, count = len(points), 0
    for i in range(size):
        u = _from(points, i, (i + 1) % size)
        for j in range(i + 2, size - (i == 0)):
            v, gap = _from(points, j, (j + 1) % size), _from(points, i, j)
            turn = _cross(u, v)[2]
            s, t = _cross(gap, v)[2] / turn, _cross(gap, u)[2] / turn
            if 0 <= s < 1 and 0 <= t < 1:
                if count < len(found):
                    is_above = s * u[2] > gap[2] + t * v[2]
                    found[count, 0] = j + t if is_above else i + s
                    found[count, 1] = i + s if is_above else j + t
                    found[count, 2] = 1 if (turn > 0) == is_above else -1
                count += 1
    return count


@kernel
def draw_polygons(noise: np.ndarray, polygons: np.ndarray, reach: np.ndarray) -> int:
    """Fill ``polygons`` with uniformly random equilateral ones, while ``noise`` in [0, 1) lasts.

    This is the action-angle method of Cantarella, Duplantier, Shonkwiler and Uehara (2016): the
    distances from corner 0 take uniform steps, subject to the triangle inequalities, and the
    triangles turn freely about them. ``reach`` is scratch space. Returns the number filled.
    """
    size, used, count = polygons.shape[1], 0, 0
    reach[1] = reach[size - 1] = 1.0
    while count < len(polygons) and used + 2 * size <= len(noise):
        fits = True
        for corner in range(2, size - 1):
            reach[corner] = reach[corner - 1] + 2 * noise[used] - 1
            used += 1
            fits = reach[corner] + reach[corner - 1] > 1 and reach[corner] < size - corner
            if not fits:
                break
        if not fits:
            continue
        out, side = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
        for corner in range(1, size):
            for axis in range(3):
                polygons[count, corner, axis] = reach[corner] * out[axis]
            if corner < size - 1:
                near, far = reach[corner], reach[corner + 1]
                cosine = min(max((near * near + far * far - 1) / (2 * near * far), -1.0), 1.0)
                sine, angle = math.sqrt(1 - cosine * cosine), 2 * math.pi * noise[used]
                used += 1
                side = _mix(math.cos(angle), side, math.sin(angle), _cross(out, side))
                out, side = _mix(cosine, out, sine, side), _mix(-sine, out, cosine, side)
        count += 1
    return count

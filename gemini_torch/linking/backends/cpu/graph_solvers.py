"""Solvers for both measures of unbalance of one small graph, whose matrix is in the cache.

Two sets of edges count as one symmetric matrix with two blocks of zeros, and the second set starts
at ``split``. For one network ``split`` is 0. Vectors are rows, and are zero past the graph's size.
A solver gives NaN where it is not sure, and ``gemini_torch.spectral`` then takes the graph.
"""

import math

from numpy import ndarray

from gemini_torch.linking.backends.cpu.eigen_kernels import (
    BESIDE,
    DIAGONAL,
    VECTORS,
    bisect,
    inverse_iteration,
)
from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    WIDE_REGISTERS,
    Lanes,
    align_stack,
    epsilon,
    fabs,
    load,
    quick_rsqrt,
    spread,
    store,
    total,
    where,
)
from gemini_torch.linking.backends.cpu.simd.pair import EPSILON_64
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, subroutine

COLUMNS = 8  # of each edge's unit vector
STEPS = 160  # of Lanczos
ROUNDS = 400  # of the ascent
SPARE_ROWS = 2 * STEPS + 4
MOMENTUM, OVERSHOOT = 0.92, 1.2  # together they diverge once the second passes 4/3
CROWDED = 0.03  # as in ``spectral.solvers.ascent``


@inlined
def _partners(size: int, split: int, j: int) -> tuple[int, int]:
    """Give the range of rows in which the 16 columns from j are not all zero."""
    if split == 0 or j < split < j + LANES:
        return 0, size
    return (split, size) if j < split else (0, split)


@inlined
def dot(x: ndarray, y: ndarray, size: int) -> float:
    sums = load(x, (0,)) * load(y, (0,))
    for j in range(LANES, size, LANES):
        sums = sums + load(x, (j,)) * load(y, (j,))
    return total(sums)


@inlined
def _combine(out: ndarray, factor: float, x: ndarray, other: float, size: int) -> None:
    """Set ``out`` to factor · out + other · x."""
    for j in range(0, size, LANES):
        store(out, (j,), factor * load(out, (j,)) + other * load(x, (j,)))


@subroutine
def _multiply_two(matrix: ndarray, size: int, split: int, vectors: ndarray, out: ndarray) -> None:
    """Multiply two vectors by the matrix, whose rows are padded with zeros to whole lanes."""
    align_stack()
    x, y, zero = vectors[0], vectors[1], spread(matrix.dtype.type(0))
    for j in range(0, size, LANES):
        first, last = _partners(size, split, j)
        a = b = c = d = e = f = g = h = zero  # separate sums hide the latency
        for i in range(first // 4 * 4, last, 4):
            p, q = load(matrix, (i, j)), load(matrix, (i + 1, j))
            r, s = load(matrix, (i + 2, j)), load(matrix, (i + 3, j))
            p4, q4, r4, s4 = _four(x, i)
            a, b, c, d = a + p * p4, b + q * q4, c + r * r4, d + s * s4
            p4, q4, r4, s4 = _four(y, i)
            e, f, g, h = e + p * p4, f + q * q4, g + r * r4, h + s * s4
        store(out, (0, j), (a + b) + (c + d))
        store(out, (1, j), (e + f) + (g + h))


@inlined
def _four(x: ndarray, i: int) -> tuple[float, float, float, float]:
    i = max(i, 0)  # spares each index its test for wrapping round
    return x[i], x[i + 1], x[i + 2], x[i + 3]


@subroutine
def top_mode(
    matrix: ndarray,
    shape: tuple[int, int],
    degrees: ndarray,
    noise: ndarray,
    with_vector: bool,
    rows: ndarray,
    tridiagonals: ndarray,
    out: ndarray,
) -> float:
    """Find the largest eigenvalue of D^(−½) Λ D^(−½), and write D^(−½) times its vector to ``out``.

    Two Lanczos runs from different starts share each pass over the matrix. If the value is tied
    with another, they end at different vectors.
    """
    align_stack()
    (size, split), scale, scaled, basis = shape, rows[0], rows[1:3], rows[4:]
    is_double = epsilon(load(scale, (0,))) <= EPSILON_64
    tolerance, width = 1e-10 if is_double else 3e-6, -(-size // LANES) * LANES
    for j in range(width):
        scale[j] = 1 / math.sqrt(degrees[j]) if degrees[j] > 0 else 0
        for run in range(2):
            basis[run, j] = noise[run, j] if degrees[j] > 0 else 0
    for run in range(2):
        _combine(basis[run], 0.0, basis[run], dot(basis[run], basis[run], size) ** -0.5, size)
        tridiagonals[run, BESIDE, 0] = 0
    first_length = second_length = 0  # the steps at which each run converged
    value, check = 0.0, 12
    for step in range(1, STEPS):
        now, fresh = basis[2 * step - 2 : 2 * step], basis[2 * step : 2 * step + 2]
        for j in range(0, size, LANES):
            for run in range(2):
                store(scaled, (run, j), load(now, (run, j)) * load(scale, (j,)))
        _multiply_two(matrix, size, split, scaled, fresh)
        is_due, worst = step >= check, 0.0
        for run in range(2):
            if second_length if run else first_length:
                fresh[run] = 0
                continue
            beta = _extend(basis, step, run, scale, size, tridiagonals[run])
            if beta < tolerance / 10 or (is_due and (run == 0 or first_length)):
                found, last = _top_of_tridiagonal(tridiagonals[run], step, is_double)
                worst = max(worst, beta * abs(last) / (tolerance * found))
                if beta * abs(last) <= tolerance * found and run:
                    second_length = step
                elif beta * abs(last) <= tolerance * found:
                    first_length, value = step, found
        if first_length and (second_length or not with_vector):
            break
        if is_due:  # each step gains a factor of four at best
            check = step + max(2, int(math.log2(max(worst, 1.0)) / 2))
    else:
        return math.nan
    if not with_vector:
        return value
    for run, length in enumerate((first_length, second_length)):
        scaled[run] = 0
        for k in range(length):
            _combine(scaled[run], 1.0, basis[2 * k + run], tridiagonals[run, VECTORS, k], size)
    _combine(scaled[1], 1.0, scaled[0], -dot(scaled[0], scaled[1], size), size)
    for j in range(0, size, LANES):
        store(out, (j,), load(scaled, (0, j)) * load(scale, (j,)))
    return value if dot(scaled[1], scaled[1], size) < (1e-12 if is_double else 1e-5) else math.nan


@subroutine
def _extend(
    basis: ndarray, step: int, run: int, scale: ndarray, size: int, tridiagonal: ndarray
) -> float:
    """Turn a run's newest product into its next basis vector, and return the length it had."""
    fresh, now = basis[2 * step + run], basis[2 * step - 2 + run]
    for j in range(0, size, LANES):
        store(fresh, (j,), load(fresh, (j,)) * load(scale, (j,)))
    alpha = tridiagonal[DIAGONAL, step - 1] = dot(fresh, now, size)
    _combine(fresh, 1.0, now, -alpha, size)
    if step > 1:
        _combine(fresh, 1.0, basis[2 * step - 4 + run], -tridiagonal[BESIDE, step - 1], size)
    overlaps = tridiagonal[VECTORS + 1]
    for k in range(step):
        overlaps[k] = dot(fresh, basis[2 * k + run], size)
    for k in range(step):
        _combine(fresh, 1.0, basis[2 * k + run], -overlaps[k], size)
    beta = tridiagonal[BESIDE, step] = math.sqrt(dot(fresh, fresh, size))
    _combine(fresh, 1 / max(beta, 1e-30), fresh, 0.0, size)
    return beta


@subroutine
def _top_of_tridiagonal(work: ndarray, order: int, is_double: bool) -> tuple[float, float]:
    """Find the top value and vector, and return the value with the vector's last entry."""
    bisect(work, order, 1, 1e-13 if is_double else 1e-7)
    value, _ = inverse_iteration(work, order, 0)
    return value, work[VECTORS, order - 1]


@subroutine
def best_agreement(
    matrix: ndarray,
    shape: tuple[int, int],
    degrees: ndarray,
    noise: ndarray,
    rows: ndarray,
    x: ndarray,
) -> float:
    """Maximise Σ Λᵢⱼ xᵢ·xⱼ / Σ |Λᵢⱼ| over unit vectors, which are the columns of ``x``.

    Sixteen edges at a time turn towards their pull, and a little past it. They also pull on each
    other, so each is held back by its linking with the other fifteen. Nesterov's momentum between
    the rounds speeds up the slow modes.
    """
    align_stack()
    (size, split), scale, held = shape, rows[0], rows[1]
    pulls, before = rows[2 : 2 + COLUMNS], rows[2 + COLUMNS : 2 + 2 * COLUMNS]
    before[:] = 0
    zero, weight = spread(matrix.dtype.type(0)), 0.0
    for j in range(0, size, LANES):
        own, degree, squares = zero, load(degrees, (j,)), zero
        for i in range(j, j + LANES):
            own = own + fabs(load(matrix, (i, j)))
        # Pulls are taken per degree, so that their squares neither overflow nor vanish.
        store(scale, (j,), where(degree > 0.0, 1.0 / degree, 0.0))
        store(held, (j,), own)
        weight += total(degree)
        for k in range(COLUMNS):
            squares = squares + load(noise, (k, j)) * load(noise, (k, j))
        for k in range(COLUMNS):
            store(x, (k, j), where(degree > 0.0, load(noise, (k, j)) * quick_rsqrt(squares), 0.0))
    # While rounds are cheap the aim is finer, since the error of the gradient is its square root.
    is_double = epsilon(zero) <= EPSILON_64
    enough, fine, fine_work = (1e-6, 1e-16, 4e7) if is_double else (1e-5, 1e-8, 1e5)
    for turn in range(ROUNDS):
        gains = zero
        for j in range(0, size, LANES):
            _coast(x, before, j, min(MOMENTUM, max(turn - 1, 0) / (turn + 3)))
        for j in range(0, size, LANES):
            _pull(matrix, _partners(size, split, j), x, j, pulls)
            gains = gains + _turn(x, j, pulls, load(held, (j,)), load(scale, (j,))) * load(
                degrees, (j,)
            )
        # Slow modes hide many more steps of that gain.
        error = total(gains) / weight * (turn + 8) * 1.5
        if not error > (fine if turn < min(200, fine_work / size**2) else enough):
            break
    else:
        return math.nan
    agreement = 0.0
    for j in range(0, size, LANES):
        _pull(matrix, _partners(size, split, j), x, j, pulls)
        sums = zero
        for k in range(COLUMNS):
            sums = sums + load(pulls, (k, 0)) * load(x, (k, j))
        agreement += total(sums)
    return math.nan if _is_crowded(x, size, pulls) else agreement / weight


@inlined
def _pull(matrix: ndarray, partners: tuple[int, int], x: ndarray, j: int, out: ndarray) -> None:
    """Write Σᵢ Λᵢⱼ xᵢ for the 16 edges from j."""
    a = b = c = d = e = f = g = h = spread(matrix.dtype.type(0))
    rows = range(max(partners[0], 0), partners[1])
    for i in rows:
        lam = load(matrix, (i, j))
        a, b, c, d = a + lam * x[0, i], b + lam * x[1, i], c + lam * x[2, i], d + lam * x[3, i]
        if WIDE_REGISTERS:
            e, f, g, h = e + lam * x[4, i], f + lam * x[5, i], g + lam * x[6, i], h + lam * x[7, i]
    if not WIDE_REGISTERS:  # eight sums at once would not fit in them
        for i in rows:
            lam = load(matrix, (i, j))
            e, f, g, h = e + lam * x[4, i], f + lam * x[5, i], g + lam * x[6, i], h + lam * x[7, i]
    for k, sums in enumerate((a, b, c, d, e, f, g, h)):
        store(out, (k, 0), sums)


@inlined
def _coast(x: ndarray, before: ndarray, j: int, share: float) -> None:
    """Move the 16 vectors from j on by a share of their last move."""
    lengths = 0.0 * load(x, (0, j)) + 1e-30
    for k in range(COLUMNS):
        now = load(x, (k, j))
        moved = now + share * (now - load(before, (k, j)))
        store(before, (k, j), now)
        store(x, (k, j), moved)
        lengths = lengths + moved * moved
    for k in range(COLUMNS):
        store(x, (k, j), load(x, (k, j)) * quick_rsqrt(lengths))


@inlined
def _turn(x: ndarray, j: int, pulls: ndarray, held: Lanes, scale: Lanes) -> Lanes:
    """Turn the 16 vectors from j, and return what reaching their aim would gain, per degree."""
    squares = missed = lengths = 0.0 * scale + 1e-30
    for k in range(COLUMNS):
        pull = (load(pulls, (k, 0)) + held * load(x, (k, j))) * scale
        store(pulls, (k, 0), pull)
        squares = squares + pull * pull
    inverse = quick_rsqrt(squares)
    for k in range(COLUMNS):
        step = load(pulls, (k, 0)) * inverse - load(x, (k, j))
        turned = load(x, (k, j)) + OVERSHOOT * step
        store(pulls, (k, 0), turned)
        missed, lengths = missed + step * step, lengths + turned * turned
    for k in range(COLUMNS):
        store(x, (k, j), load(pulls, (k, 0)) * quick_rsqrt(lengths))
    return squares * inverse * missed


@subroutine
def _is_crowded(x: ndarray, size: int, gram: ndarray) -> bool:
    """Test by a Cholesky factorisation whether even the least used direction is in use."""
    trace = 0.0
    for i in range(COLUMNS):
        for j in range(i + 1):
            gram[i, j] = dot(x[i], x[j], size)
        trace += gram[i, i]
    for k in range(COLUMNS):
        pivot = gram[k, k] - CROWDED * trace
        if not pivot > 0:
            return False
        for i in range(k + 1, COLUMNS):
            for j in range(k + 1, i + 1):
                gram[i, j] -= gram[i, k] * gram[j, k] / pivot
    return True

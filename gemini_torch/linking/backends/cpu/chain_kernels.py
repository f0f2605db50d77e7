"""The ordered sums of ``ChainLinking`` and their gradient, in two passes that never store Λ.

A chord (a, b), with a < b, has the value Λ_ab. Its three fields are the sums of the chords that lie
apart from it, that interleave with it, and that share no end with it. An edge's share of a crossing
sum adds up its chords times one of their fields. The first pass sums the chords that start and end
at each edge. From those and running sums, the second pass knows each field as it meets the chord.

Each field is a symmetric linear map K of the chords U. So the sum of the shares, with a weight g
for each edge, has the derivative (g_a + g_b) K(U) + K(W) in U, where W_ab = (g_a + g_b) U_ab.
"""

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd import tiles
from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    Lanes,
    align_stack,
    fabs,
    lane_numbers,
    last_lane,
    load,
    narrow,
    running_sum,
    spread,
    store,
    total,
    where,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.packing import (
    TILE,
    Work,
    common_scale,
    pack_one,
    take_columns,
)
from gemini_torch.linking.backends.cpu.simd.runtime import inlined, kernel, subroutine

KEPT_TILES = 6  # the second pass reuses these, which is all tiles of a chain of up to 768 edges
# Each matrix of chords has a block of these rows, which hold a float64 value for each edge.
STARTING, ENDING, BEFORE, AFTER, OTHERS, BY_ROW, CORNER, CARRIED, BLOCK = range(9)
# The blocks: the chords themselves, and then W for the three fields.
CHORDS, OF_APART, OF_INTERLEAVED, OF_DISJOINT = (k * BLOCK for k in range(4))
# Then the three shares from the ends of chords, or their weights; the shares from their starts;
# one row of the derivative; and from ``ROWS`` on, four rows for each band.
SHARES, AT_STARTS, LINE, ROWS = (4 * BLOCK + k for k in (0, 3, 6, 7))

Batch = tuple[ndarray, ndarray, ndarray, ndarray]  # segments, offsets, closed, separations
Memory = tuple[Work, ndarray, ndarray, ndarray]  # and the kept tiles, packed segments, and rows
Place = tuple[int, int, int, int]  # a tile's top, left, height and width


@kernel
def chain_sums(
    graphs: ndarray, batch: Batch, softening: float | None, memory: Memory, out: ndarray
) -> None:
    """Write the columns of ``ChainLinking`` that stay within a chain."""
    (_, _, closed, limits), rows = batch, memory[3]
    bands = len(limits) + 1
    for graph in graphs:
        start, size, scale = _begin(graph, batch, softening, memory)
        period = size if closed[graph] else 0
        for again in False, True:
            for number in range(_tile_count(size)):
                tile, place = _tile(number, size, again, memory, softening, scale)
                if again:
                    _add_shares(tile, place, rows)
                else:
                    _add_bands(tile, place, limits, period, rows[ROWS:])
            for edge in range(0 if again else size):
                for band in range(bands):
                    rows[STARTING, edge] += rows[ROWS + 4 * band, edge]
                    rows[ENDING, edge] += rows[ROWS + 4 * band + 1, edge]
            if not again:
                _prepare_fields(rows[:BLOCK], size)
        for edge in range(size):
            found, crossings = out[start + edge], 0.0
            for band in range(bands):
                sums = rows[ROWS + 4 * band :, edge]
                crossings += sums[2] + sums[3]
                if bands > 1:
                    found[5 + band], found[5 + bands + band] = sums[0] + sums[1], sums[2] + sums[3]
            apart = rows[SHARES, edge] + rows[AT_STARTS, edge]
            interleaved = rows[SHARES + 1, edge] + rows[AT_STARTS + 1, edge]
            uncrossed = rows[SHARES + 2, edge] + rows[AT_STARTS + 2, edge] - interleaved
            apart = uncrossed / 2 if period else apart  # a ring cannot tell apart from nested
            found[0], found[1] = rows[STARTING, edge] + rows[ENDING, edge], crossings
            found[2], found[3], found[4] = apart / 4, interleaved / 4, (uncrossed - apart) / 4


@kernel
def chain_sums_gradient(
    graphs: ndarray,
    batch: Batch,
    softening: float | None,
    memory: Memory,
    weights: ndarray,
    sums: ndarray,
) -> None:
    """Add up the gradient of Σ weights·``chain_sums``."""
    (_, _, closed, limits), ((scratch, _, spare), _, packed, rows) = batch, memory
    bands = len(limits) + 1
    for graph in graphs:
        start, size, scale = _begin(graph, batch, softening, memory)
        period = size if closed[graph] else 0
        for edge in range(size):
            given = weights[start + edge]
            uncrossed = (given[2] + given[4]) / 8 if period else given[4] / 4
            rows[SHARES, edge] = 0 if period else (given[2] - given[4]) / 4
            rows[SHARES + 1, edge], rows[SHARES + 2, edge] = given[3] / 4 - uncrossed, uncrossed
            for band in range(bands):
                for kind in range(2):
                    own = given[5 + kind * bands + band] if bands > 1 else 0.0
                    rows[ROWS + 4 * band + kind, edge] = given[kind] + own
        for number in range(_tile_count(size)):
            tile, place = _tile(number, size, False, memory, softening, scale)
            _add_ends(tile, place, rows)
        for block in range(0, 4 * BLOCK, BLOCK):
            _prepare_fields(rows[block : block + BLOCK], size)
        for number in range(_tile_count(size)):
            tile, place = _tile(number, size, True, memory, softening, scale)
            _write_derivative(tile, place, limits, period, rows)
            take_columns(packed, place[1], place[3], scratch)
            work, own = (scratch, tile, spare), sums[start : start + size]
            tiles.add_buffer_gradient(packed, place[:2], place[2:], work, own, softening, scale)


@subroutine
def _begin(
    graph: int, batch: Batch, softening: float | None, memory: Memory
) -> tuple[int, int, float]:
    """Pack a chain and clear the rows. Return where it starts, its size, and its scale."""
    start, stop, packed, rows = batch[1][graph], batch[1][graph + 1], memory[2], memory[3]
    scale = common_scale(batch[0][start:stop], 0.0 if softening is None else softening)
    for edge in range(start, stop):
        pack_one(batch[0][edge], scale, packed, edge - start)
    for row in range(len(rows)):
        for j in range(0, stop - start + LANES, LANES):
            store(rows, (row, j), spread(0.0))
    return start, stop - start, scale


@inlined
def _tile_count(size: int) -> int:
    side = -(-size // TILE)
    return side * (side + 1) // 2


@subroutine
def _tile(
    number: int, size: int, again: bool, memory: Memory, softening: float | None, scale: float
) -> tuple[ndarray, Place]:
    """Give a tile of the upper triangle, counted row by row. It is zero outside the triangle."""
    (scratch, _, spare), kept, packed, _ = memory
    top, left, tile = 0, number * TILE, kept[min(number, KEPT_TILES)]
    while left >= size:
        top += TILE
        left += top - -(-size // TILE) * TILE
    if not again or number >= KEPT_TILES:
        work = scratch, tile, spare
        tiles.fill_buffer(packed, (top, left), (size, size), work, softening, scale)
    return tile, (top, left, min(TILE, size - top), min(TILE, size - left))


@inlined
def _band_columns(
    limits: ndarray, period: int, band: int, wrapped: bool, edge: int, place: Place
) -> tuple[int, int]:
    """Find the tile's columns whose separation from an earlier edge lies in a band.

    On a ring the far half is ``wrapped``: its separation is counted the other way round.
    """
    low = limits[band - 1] if band else 0
    high = limits[band] if band < len(limits) else 2**40
    if wrapped:
        low, high = max(period - high - 1, period // 2), period - low - 1
    elif period:
        high = min(high, period // 2)
    return max(edge + low + 1 - place[1], 0), min(edge + high + 1 - place[1], place[3])


@inlined
def _add(rows: ndarray, row: int, j: int, values: Lanes) -> None:
    store(rows, (row, j), load(rows, (row, j)) + values)


@subroutine
def _add_bands(tile: ndarray, place: Place, limits: ndarray, period: int, rows: ndarray) -> None:
    """Add, for each band, Λ at the chords' starts and at their ends, and then |Λ| likewise."""
    align_stack()
    top, left, height, _ = place
    for i in range(height):
        for band in range(len(limits) + 1):
            for wrapped in range(2 if period else 1):
                first, last = _band_columns(limits, period, band, wrapped > 0, top + i, place)
                if first >= last:
                    continue
                signed = sizes = spread(0.0)
                # Whole blocks, so that each load finds the last row's store in one piece.
                for j in range(first // LANES * LANES, last, LANES):
                    chords = widen(_between(load(tile, (i, j)), first - j, last - j))
                    signed, sizes = signed + chords, sizes + fabs(chords)
                    _add(rows, 4 * band + 1, left + j, chords)
                    _add(rows, 4 * band + 3, left + j, fabs(chords))
                rows[4 * band, top + i] += total(signed)
                rows[4 * band + 2, top + i] += total(sizes)


@inlined
def _between(values: Lanes, first: int, last: int) -> Lanes:
    lanes = lane_numbers(values)
    return where((lanes >= first) & (lanes < last), values, 0.0)


@subroutine
def _add_ends(tile: ndarray, place: Place, rows: ndarray) -> None:
    """Add the chords, and each W, to the sums at their starts and at their ends."""
    align_stack()
    top, left, height, width = place
    for i in range(height):
        edge = top + i
        a = b = c = d = spread(0.0)
        for j in range(left + tiles.first_block(i, top == left), left + width, LANES):
            chords = widen(load(tile, (i, j - left)))
            apart, interleaved, disjoint = _weights(rows, edge, j)
            apart, interleaved, disjoint = chords * apart, chords * interleaved, chords * disjoint
            a, b, c, d = a + chords, b + apart, c + interleaved, d + disjoint
            for block, values in enumerate((chords, apart, interleaved, disjoint)):
                _add(rows, block * BLOCK + ENDING, j, values)
        for block, values in enumerate((a, b, c, d)):
            rows[block * BLOCK + STARTING, edge] += total(values)


@inlined
def _weights(rows: ndarray, edge: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """Give g_a + g_b for the three fields."""
    return (
        rows[SHARES, edge] + load(rows, (SHARES, j)),
        rows[SHARES + 1, edge] + load(rows, (SHARES + 1, j)),
        rows[SHARES + 2, edge] + load(rows, (SHARES + 2, j)),
    )


@subroutine
def _prepare_fields(block: ndarray, size: int) -> None:
    """From ``STARTING`` and ``ENDING``, find the parts of the fields that depend on one end."""
    whole = started = ended = 0.0
    for edge in range(size):
        whole += block[STARTING, edge]
    for edge in range(size):
        starting, ending = block[STARTING, edge], block[ENDING, edge]
        block[BEFORE, edge], started, ended = ended, started + starting, ended + ending
        block[AFTER, edge], block[OTHERS, edge] = whole - started, whole / 2 - starting - ending
        # Chords that interleave with (a, b) pass across a or b, but not both, and share no end.
        across = block[CORNER, edge] = started - starting - ended
        block[BY_ROW, edge] = across - 2 * started + starting


@inlined
def _apart(rows: ndarray, block: int, edge: int, j: int) -> Lanes:
    return rows[block + BEFORE, edge] + load(rows, (block + AFTER, j))


@inlined
def _disjoint(rows: ndarray, block: int, edge: int, j: int, chords: Lanes) -> Lanes:
    return rows[block + OTHERS, edge] + load(rows, (block + OTHERS, j)) + chords


@inlined
def _interleaved(
    rows: ndarray, block: int, edge: int, j: int, chords: Lanes, carried: Lanes
) -> tuple[Lanes, Lanes]:
    """Give the field of the next 16 chords of a row, and the row's sum up to the last of them."""
    within = running_sum(chords)
    corner = load(rows, (block + CORNER, j)) + (within + carried)
    store(rows, (block + CORNER, j), corner + (within + carried - chords))
    return corner + rows[block + BY_ROW, edge], carried + last_lane(within)


@subroutine
def _add_shares(tile: ndarray, place: Place, rows: ndarray) -> None:
    """Add each chord times its three fields to the shares of both its ends."""
    align_stack()
    top, left, height, width = place
    for i in range(height):
        edge = top + i
        a = b = c = spread(0.0)
        carried = spread(rows[CARRIED, edge])
        for j in range(left + tiles.first_block(i, top == left), left + width, LANES):
            chords = widen(load(tile, (i, j - left)))
            field, carried = _interleaved(rows, CHORDS, edge, j, chords, carried)
            apart, interleaved = chords * _apart(rows, CHORDS, edge, j), chords * field
            disjoint = chords * _disjoint(rows, CHORDS, edge, j, chords)
            a, b, c = a + apart, b + interleaved, c + disjoint
            for kind, terms in enumerate((apart, interleaved, disjoint)):
                _add(rows, SHARES + kind, j, terms)
        rows[CARRIED, edge] = total(carried) / LANES
        for kind, terms in enumerate((a, b, c)):
            rows[AT_STARTS + kind, edge] += total(terms)


@subroutine
def _write_derivative(
    tile: ndarray, place: Place, limits: ndarray, period: int, rows: ndarray
) -> None:
    """Replace each chord of the tile by the derivative in it."""
    align_stack()
    top, left, height, width = place
    for i in range(height):
        edge, start = top + i, left + tiles.first_block(i, top == left)
        carried, other = spread(rows[CARRIED, edge]), spread(rows[OF_INTERLEAVED + CARRIED, edge])
        for j in range(start, left + width, LANES):
            chords = widen(load(tile, (i, j - left)))
            apart, interleaved, disjoint = _weights(rows, edge, j)
            field, carried = _interleaved(rows, CHORDS, edge, j, chords, carried)
            slope, other = _interleaved(rows, OF_INTERLEAVED, edge, j, chords * interleaved, other)
            slope = slope + interleaved * field + apart * _apart(rows, CHORDS, edge, j)
            slope = slope + disjoint * _disjoint(rows, CHORDS, edge, j, chords)
            slope = slope + _disjoint(rows, OF_DISJOINT, edge, j, chords * disjoint)
            store(rows, (LINE, j), slope + _apart(rows, OF_APART, edge, j))
        rows[CARRIED, edge] = total(carried) / LANES
        rows[OF_INTERLEAVED + CARRIED, edge] = total(other) / LANES
        for band in range(len(limits) + 1):
            row = ROWS + 4 * band
            for wrapped in range(2 if period else 1):
                first, last = _band_columns(limits, period, band, wrapped > 0, edge, place)
                for j in range(first // LANES * LANES, last if first < last else 0, LANES):
                    size = rows[row + 1, edge] + load(rows, (row + 1, left + j))
                    slope = tiles.with_sign(widen(load(tile, (i, j))), size)
                    slope = slope + (rows[row, edge] + load(rows, (row, left + j)))
                    _add(rows, LINE, left + j, _between(slope, first - j, last - j))
        for j in range(start, left + width, LANES):
            store(tile, (i, j - left), narrow(load(rows, (LINE, j)), load(tile, (i, j - left))))

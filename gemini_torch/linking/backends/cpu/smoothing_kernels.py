"""Smooth matrices along their graphs by sparse solves, 16 columns at a time: see ``Smoother``."""

from numpy import ndarray

from gemini_torch.linking.backends.cpu.simd.lanes import (
    LANES,
    align_stack,
    load,
    load_clipped,
    load_down,
    narrow,
    spread,
    store,
    store_clipped,
    total,
    widen,
)
from gemini_torch.linking.backends.cpu.simd.runtime import kernel, subroutine

Factors = tuple[ndarray, ndarray, ndarray, ndarray, ndarray]


@kernel
def smooth_twice(
    matrix: ndarray, factors: Factors, half: ndarray, rows: ndarray, out: ndarray
) -> float:
    """Write K² D K² to ``out``, and return its inner product with D."""
    align_stack()
    size, like = factors[0].shape[1], spread(matrix.dtype.type(0))
    block, on_nodes, inner = rows[:size], rows[size:], widen(like)
    out[size:], out[:size, size:] = 0, 0
    given, half, out = matrix[:size, :size], half[:size, :size], out[:size, :size]
    for j in range(0, size, LANES):
        for i in range(size):
            store(block, (i, 0), widen(load_clipped(given, (i, j))))
        _smooth_block(block, factors, on_nodes)
        for i in range(size):
            store_clipped(half, (i, j), narrow(load(block, (i, 0)), like))
    for j in range(0, size, LANES):
        for i in range(size):
            store(block, (i, 0), widen(load_down(half, (j, i))))
        _smooth_block(block, factors, on_nodes)
        for i in range(size):
            store_clipped(out, (i, j), narrow(load(block, (i, 0)), like))
            inner = inner + load(block, (i, 0)) * widen(load_clipped(given, (i, j)))
    return total(inner)


@subroutine
def _smooth_block(block: ndarray, factors: Factors, on_nodes: ndarray) -> None:
    """Multiply ``block`` by K² in place."""
    align_stack()
    ends, starts, rows, entries, inverse_pivots = factors
    for _ in range(2):
        for node in range(len(inverse_pivots)):
            store(on_nodes, (node, 0), spread(0.0))
        for edge in range(len(block)):
            source, target, flow = (ends[0, edge], 0), (ends[1, edge], 0), load(block, (edge, 0))
            store(on_nodes, source, load(on_nodes, source) - flow)
            store(on_nodes, target, load(on_nodes, target) + flow)
        for node in range(len(inverse_pivots)):
            known = load(on_nodes, (node, 0))
            for k in range(starts[node], starts[node + 1]):
                store(on_nodes, (rows[k], 0), load(on_nodes, (rows[k], 0)) - entries[k] * known)
        for node in range(len(inverse_pivots) - 1, -1, -1):
            known = load(on_nodes, (node, 0)) * inverse_pivots[node]
            for k in range(starts[node], starts[node + 1]):
                known = known - entries[k] * load(on_nodes, (rows[k], 0))
            store(on_nodes, (node, 0), known)
        for edge in range(len(block)):
            rise = load(on_nodes, (ends[1, edge], 0)) - load(on_nodes, (ends[0, edge], 0))
            store(block, (edge, 0), load(block, (edge, 0)) - rise)

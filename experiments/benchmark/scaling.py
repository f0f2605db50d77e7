"""`LinkingFeatures` with a maximum radius, on synthetic vessels of growing size."""

from collections.abc import Iterator
from functools import partial

from scipy.spatial import cKDTree

import gemini_torch as gt
from experiments.benchmark.measure import Row, added_bytes, duration, in_fresh_process, seconds
from experiments.benchmark.transforms import vessels
from gemini_torch.transforms import LinkingFeatures

RADIUS = 60.0  # µm


def _measure(edges: int) -> tuple[float, int, float]:
    """The time, the added memory, and the mean number of other edges within the radius."""
    transform, data = LinkingFeatures(max_radius=RADIUS), vessels(edges)
    transform(vessels(1_000))
    added = added_bytes(partial(transform, data))
    middles = gt.segments(data.pos, data.edge_index).mean(1).numpy()
    counts = cKDTree(middles).query_ball_point(middles[::100], RADIUS, return_length=True)
    return seconds(partial(transform, data)), added, counts.mean() - 1


def rows() -> Iterator[Row]:
    times = []
    for edges in (100_000, 1_000_000):
        time, added, neighbours = in_fresh_process(_measure, edges)
        case = f"{edges:,} synthetic edges, each with {neighbours:.0f} others within {RADIUS:g} µm"
        yield Row(case, f"{duration(time)}, {added / 1e6:.0f} MB added")
        times.append(time)
    small, large = times
    ratio = f"{large / small:.1f}×"
    yield Row("Ten times the edges", duration(large), duration(small), cost=ratio)

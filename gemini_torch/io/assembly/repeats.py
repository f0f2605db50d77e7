"""Parallel edges are kept, with a warning where they look like an artefact of the export."""

import numpy as np
import torch
from torch_geometric.data import Data

from gemini_torch.io.tables.table import Table

# Real vessel networks have parallel edges too, but in under one pair of a hundred.
_SUSPICIOUS_SHARE = 0.05


def warn_if_repeated(edges: Table, data: Data) -> None:
    """Warn if every edge is there in both directions, or if many are copies of another."""
    source, target = data.edge_index.numpy()
    count = len(data.pos)
    pair = np.minimum(source, target) * count + np.maximum(source, target)
    ordered = np.sort(pair)
    if np.count_nonzero(ordered[1:] == ordered[:-1]) < max(2, _SUSPICIOUS_SHARE * len(pair)):
        return
    effect = "which inflates centralities and changes the score"
    if np.count_nonzero(source != target) >= 4 and np.array_equal(
        np.sort(source * count + target), np.sort(target * count + source)
    ):
        edges.warn(None, f"lists every edge twice, in both directions; both are kept, {effect}")
        return
    # Two real vessels between the same nodes differ in some measure, such as their length.
    measures = np.zeros(len(pair))
    for key, values in data:
        if key.startswith("edge_") and torch.is_tensor(values) and values.is_floating_point():
            measures += np.arctan(np.abs(np.nan_to_num(values.numpy())))
    rows = np.stack([pair, measures.view(np.int64)], axis=1)[source != target]
    copies = np.unique(rows, axis=0, return_counts=True)[1]
    if (repeated := np.count_nonzero(copies > 1)) >= max(2, _SUSPICIOUS_SHARE * len(copies)):
        which = "each" if repeated == len(copies) else f"{repeated:,}"
        times = "twice" if copies.max() == 2 else "twice or more"
        cause = f"lists {which} of its {len(copies):,} edges {times}, in one or both directions"
        edges.warn(None, f"{cause}; the duplicates are kept as parallel edges, {effect}")

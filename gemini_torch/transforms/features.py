"""Features of each edge that ignore how the network is stored and placed."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch_geometric.data.datapipes import functional_transform

from gemini_torch.linking.checks import check_amount, check_tolerance
from gemini_torch.linking.statistics import STATISTICS, row_statistics
from gemini_torch.networks.distinct import Edges
from gemini_torch.networks.surroundings import Surroundings, faded_linking
from gemini_torch.spectral.sparse import sparse_score
from gemini_torch.spectral.unbalance import measure_graphs
from gemini_torch.transforms.base import LinkingTransform, check_max_radius, check_pool
from gemini_torch.transforms.data_view import DataView


@functional_transform("linking_features")
class LinkingFeatures(LinkingTransform):
    """Attach ``edge_linking`` ``(m, len(columns))`` (functional name: ``linking_features``).

    For edge i, with θᵢⱼ the angle between two edges, the ``columns`` are

    - ``centrality``: Σⱼ |Λᵢⱼ|
    - ``strongest``: maxⱼ |Λᵢⱼ|
    - ``norm``: (Σⱼ Λᵢⱼ²)^½
    - ``alignment``: Σⱼ |Λᵢⱼ cos θᵢⱼ|, the linking with edges that run alongside
    - ``handedness``: Σⱼ Λᵢⱼ cos θᵢⱼ, positive in a right-handed rope; a mirror negates it
    - ``shell_A_B`` for each of ``radii``: Σⱼ |Λᵢⱼ| over midpoint distances in (A, B]

    None depends on edge direction, node numbering, rotation or translation.

    Args:
        radii: the increasing outer radii of the shells. The first shell starts at 0.
        max_radius: count only pairs whose midpoints are this close, in O(edges) time. Far pairs
            carry much of the centrality, so the columns are then named ``local_centrality`` etc.
            If the graph has a periodic ``cell``, every image within the radius counts.
        pool: ``"sum"`` or ``"mean"`` over each node's edges, attached as ``node_linking``.
        score: also attach each graph's ``unbalance_score``, always from all pairs.
        cat: ``True`` appends the features to ``edge_attr``, and the pooled ones to ``x``.
            ``False`` replaces those, as in PyG's ``Distance``. ``None`` leaves them alone.
        mask: the name of a boolean edge attribute that splits the edges into two sets.
        threshold: splits them into those whose ``attribute`` is above it, and the rest.
        attribute: the name of the edge attribute for ``threshold``.
        edge_types: of a ``HeteroData``, one edge type, or two as the two sets.
        softening: a length, as in ``linking_integral``.
        dtype: of all that is attached, such as ``torch.float32``. Λ keeps the precision of ``pos``.
        global_unbalance: also attach each graph's ``global_unbalance``, always from all pairs.
        floor: fades both of those as linking vanishes, as in ``unbalance_score``.
        tolerance: approximates graphs of many thousands of edges in near-linear time, as in
            ``LinkingOperator``. Columns within a ``max_radius`` stay exact.
        bonds: where the physical edges are, if ``edge_index`` only says which nodes are near. Give
            the name of an attribute ``(2, m)``, or ``"consecutive"`` to join the nodes of each
            graph in order. The features then go to the nodes, by ``pool`` or else as sums.
        local_unbalance: also attach each graph's ``local_unbalance``. It is the score of a Λ whose
            entries fade to 0 at ``max_radius``, and so has a meaning in a periodic box.

    >>> from torch_geometric.data import Data
    >>> data = Data(pos=torch.rand(10, 3), edge_index=torch.arange(10).view(2, 5))
    >>> transform = LinkingFeatures(radii=[0.5, 1])
    >>> transform(data)
    Data(edge_index=[2, 5], pos=[10, 3], edge_linking=[5, 7], edge_attr=[5, 7])
    >>> transform.columns[-3:]
    ['handedness', 'shell_0_0.5', 'shell_0.5_1']
    """

    local_unbalance = False  # for transforms that were saved whole without it

    def __init__(
        self,
        radii: Sequence[float] | None = None,
        *,
        max_radius: float | None = None,
        pool: str | None = None,
        score: bool = False,
        cat: bool | None = True,
        mask: str | None = None,
        threshold: float | None = None,
        attribute: str = "edge_radius",
        edge_types: Sequence[tuple[str, str, str]] | None = None,
        softening: float = 0.0,
        dtype: str | torch.dtype | None = None,
        global_unbalance: bool = False,
        floor: float = 0.0,
        tolerance: float | None = None,
        bonds: str | None = None,
        local_unbalance: bool = False,
    ) -> None:
        super().__init__(mask, threshold, attribute, edge_types, softening, dtype, bonds)
        self.radii = [] if radii is None else [float(radius) for radius in radii]
        self.max_radius = check_max_radius(max_radius)
        self.pool, self.score, self.cat = check_pool(pool, bonds), score, cat
        self.global_unbalance, self.floor = global_unbalance, check_amount("floor", floor)
        self.tolerance, self.local_unbalance = check_tolerance(tolerance), local_unbalance
        if local_unbalance and max_radius is None:
            raise ValueError("local_unbalance needs max_radius, which says how far it looks")
        if not all(inner < outer for inner, outer in itertools.pairwise([0, *self.radii])):
            raise ValueError(
                f"radii must be positive and increasing (the first shell starts at 0), got {radii}"
            )
        if self.radii and self.radii[-1] > (self.max_radius or math.inf):
            raise ValueError(f"radii must not exceed max_radius, {max_radius}, got {radii}")

    @property
    def columns(self) -> list[str]:
        """The name of each column of ``edge_linking`` and ``node_linking``."""
        prefix = "" if self.max_radius is None else "local_"
        shells = [f"shell_{a:.10g}_{b:.10g}" for a, b in itertools.pairwise([0, *self.radii])]
        return [prefix + name for name in STATISTICS] + shells

    def follows_box(self) -> bool:
        return self.max_radius is not None

    def attach(self, view: DataView, edges: Edges) -> None:
        pairs, radius = edges.pairs(self.softening), self.max_radius
        if edges.lattice is None or radius is None:
            features = row_statistics(pairs, self.radii, radius, self.tolerance)
        else:
            around = Surroundings.of(edges, radius, self.softening)
            features = row_statistics(around.pairs, self.radii, radius).index_select(0, around.rows)
        if self.local_unbalance and radius is not None:
            graphs = zip(faded_linking(edges, radius, self.softening), edges.sizes, strict=True)
            scores = [sparse_score(*listed, int(size), self.floor) for listed, size in graphs]
            view.set_graphs("local_unbalance", torch.stack(scores))
        if edges.lattice is not None and (self.score or self.global_unbalance):
            pairs = self.edges_of(view, in_box=False).pairs(self.softening)
        view.set_features("linking", features, edges, self.pool, self.cat)
        measures = {"unbalance_score": self.score, "global_unbalance": self.global_unbalance}
        for name, wanted in measures.items():
            if wanted:
                view.set_graphs(name, measure_graphs(name, pairs, self.floor, self.tolerance))

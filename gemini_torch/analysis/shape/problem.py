"""One or two networks as a single array of nodes, with the score as a function of it."""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from gemini_torch.analysis.headline import Headline, headline
from gemini_torch.analysis.shape.constraints import norm
from gemini_torch.linking import segments
from gemini_torch.linking.matrices.choice import hold_linking
from gemini_torch.linking.matrices.interface import Linking
from gemini_torch.networks.distinct import first_copies
from gemini_torch.networks.edges import above_threshold, edge_segments
from gemini_torch.networks.periodic import warn_if_periodic
from gemini_torch.spectral import global_unbalance, unbalance_score

OBJECTIVES = {"score": unbalance_score, "global": global_unbalance}
Nodes = Tensor | Sequence[int] | None


class Problem:
    """The score is computed on the device of the networks, and all else on the CPU."""

    def __init__(
        self,
        first: Data,
        second: Data | None,
        threshold: float | None,
        attribute: str = "radius",
        measure: str = "score",
        softening: float = 0.0,
    ) -> None:
        if measure not in OBJECTIVES:
            raise ValueError(f"measure must be one of {', '.join(OBJECTIVES)}, got {measure!r}")
        self.measure, self.softening, self.high = measure, softening, None
        self.networks = (first,) if second is None else (first, second)
        for name, data in zip(("first", "second"), self.networks, strict=False):
            if not edge_segments(data).numel():
                raise ValueError(f"the {name} network has no edges")
            if "piece_segments" in data:
                raise ValueError(f"the {name} network has curved branches: pass its segments")
            if not data.pos.isfinite().all():
                raise ValueError(f"the {name} network has positions that are not finite")
            warn_if_periodic(data)
        self.device = first.pos.device
        self.start = torch.cat([data.pos.detach().cpu().double() for data in self.networks]).numpy()
        kept = first_copies(first)
        if second is not None:
            if threshold is not None:
                raise ValueError("a threshold splits one network, so it cannot go with a second")
            self.sides = [
                first.edge_index[:, kept],
                second.edge_index[:, first_copies(second)] + len(first.pos),
            ]
        elif threshold is not None:
            self.high = above_threshold(first, threshold, attribute)
            high = self.high[kept]
            self.sides = [first.edge_index[:, kept[high]], first.edge_index[:, kept[~high]]]
        else:
            self.sides = [first.edge_index[:, kept]]
        self.edges = torch.cat(self.sides, 1).T.long().cpu().numpy()
        if not self.lengths(self.start).any():
            raise ValueError("every edge has length 0")

    def lengths(self, pos: np.ndarray) -> np.ndarray:
        return norm(pos[self.edges[:, 0]] - pos[self.edges[:, 1]])

    def score_and_gradient(self, pos: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            nodes = torch.tensor(pos, device=self.device, requires_grad=True)
            score = OBJECTIVES[self.measure](self._linking(nodes), bipartite=len(self.sides) == 2)
            (gradient,) = torch.autograd.grad(score, nodes)
        return score.item(), gradient.cpu().numpy()

    def headline_at(self, pos: np.ndarray) -> Headline:
        return headline(self._linking(torch.tensor(pos, device=self.device)), len(self.sides) == 2)

    def _linking(self, nodes: Tensor) -> Linking:
        sets = (segments(nodes, side) for side in self.sides)
        return hold_linking(*sets, softening=self.softening)

    def pinned_mask(self, pinned: Nodes, pinned_second: Nodes) -> np.ndarray:
        if pinned_second is not None and len(self.networks) == 1:
            raise ValueError("pinned_second is given, but there is no second network")
        given = zip(
            ("pinned", "pinned_second"), (pinned, pinned_second), self.networks, strict=False
        )
        return np.concatenate([_mask(name, nodes, len(data.pos)) for name, nodes, data in given])

    def networks_at(self, pos: np.ndarray) -> tuple[Data, ...]:
        """Shallow copies of the networks, with these positions."""
        moved = tuple(copy.copy(data) for data in self.networks)
        parts = torch.tensor(pos, device=self.device).split([len(data.pos) for data in moved])
        for data, part in zip(moved, parts, strict=True):
            data.pos = part
        return moved


def _mask(name: str, nodes: Nodes, count: int) -> np.ndarray:
    given = torch.as_tensor([] if nodes is None else nodes, device="cpu").numpy()
    if given.dtype == bool:
        if given.shape != (count,):
            raise ValueError(f"{name}, as a mask, must have shape ({count},), got {given.shape}")
        return given
    if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= count):
        raise ValueError(f"{name} must be a boolean mask or node numbers from 0 to {count - 1}")
    return np.isin(np.arange(count), given)

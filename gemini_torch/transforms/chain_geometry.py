"""The control for ``ChainLinking``: the same ordered sums, over contacts and dihedrals."""

import torch
from torch import Tensor
from torch.nn.functional import normalize
from torch_geometric.data import Data
from torch_geometric.transforms import BaseTransform

from gemini_torch.linking.curves.crossings import crossing_shares, separation_sums
from gemini_torch.networks import find_chains
from gemini_torch.networks.chains import map_padded
from gemini_torch.transforms.chain_linking import ChainLinking


class ChainGeometry(BaseTransform):
    """Append to ``edge_attr`` the sums that ``ChainLinking`` forms within a chain, without Λ.

    For edges with unit tangents tᵢ and tⱼ, whose midpoints lie a distance r apart in the direction
    e, the three matrices are the contact exp(−r² / (reach · mean edge)²), the signed dihedral
    (tᵢ × tⱼ) · e, and their product. The product is a rough likeness of Λ, whose integrand is the
    signed dihedral over r².

    Args:
        reach: The range of a contact, in mean edge lengths of the chain.
        separations: The upper limits of the bands of separation along the chain.
    """

    def __init__(self, reach: float = 2.0, separations: tuple[int, ...] = (4, 16, 64)) -> None:
        if not reach > 0:
            raise ValueError(f"reach must be positive, got {reach}")
        self.reach, self.separations = reach, ChainLinking(separations).separations

    def forward(self, data: Data) -> Data:
        chains = find_chains(data)

        def sums(group: Tensor, segments: Tensor) -> Tensor:
            matrices, closed = self._matrices(segments), chains.closed[group, None]
            bands = separation_sums(
                matrices, self.separations, chains.sizes[group, None].where(closed, 0)
            )
            totals = [band.sum(-1, keepdim=True) for band in bands]
            columns = torch.cat([*totals, crossing_shares(matrices, closed), *bands], -1)
            return columns.transpose(1, 2).flatten(2)

        columns = chains.spread(map_padded(sums, chains.sizes, chains.segments, channels=8))
        old = [] if data.edge_attr is None else [data.edge_attr]
        data.edge_attr = torch.column_stack([*old, columns])
        return data

    def _matrices(self, segments: Tensor) -> Tensor:
        """``(g, 3, w, w)`` for chains ``(g, w, 2, 3)``, and 0 where a segment has no length."""
        middle, step = segments.mean(2), segments[:, :, 1] - segments[:, :, 0]
        tangent, length = normalize(step, dim=2), step.norm(dim=2)
        real = length > 0
        unit = (length.sum(1) / real.sum(1).clamp(min=1)).clamp(min=1e-30)[:, None, None]
        gap = middle[:, :, None] - middle[:, None]
        distance = gap.norm(dim=3)
        contact = (-((distance / (self.reach * unit)) ** 2)).exp()
        contact = (contact * (real[:, :, None] & real[:, None])).triu(1)
        normal = torch.linalg.cross(tangent[:, :, None], tangent[:, None], dim=3)
        dihedral = ((normal * gap).sum(3) / distance.clamp(min=1e-30)).triu(1)
        upper = torch.stack([contact, dihedral, contact * dihedral], 1)
        return upper + upper.mT

    def __repr__(self) -> str:
        return f"{type(self).__name__}(reach={self.reach}, separations={self.separations})"

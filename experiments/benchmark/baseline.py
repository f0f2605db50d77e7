"""What a user would write today: the paper's formulas in eager torch, with plain autograd."""

import math

import torch
from torch import Tensor
from torch.linalg import cross, vecdot
from torch.nn.functional import normalize


def linking_matrix(first: Tensor, second: Tensor) -> Tensor:
    """The four-arcsine formula, broadcast over all pairs."""
    a, b = first[..., :, None, :, :].unbind(-2)
    c, d = second[..., None, :, :, :].unbind(-2)
    ac, ad, bc, bd = c - a, d - a, c - b, d - b
    normals = [normalize(cross(x, y), dim=-1) for x, y in ((ac, ad), (ad, bd), (bd, bc), (bc, ac))]
    limit = 1 - torch.finfo(first.dtype).eps  # arcsin has no derivative at ±1
    angles = [vecdot(normals[k - 1], normals[k]).clamp(-limit, limit).asin() for k in range(4)]
    sign = vecdot(cross(d - c, b - a), ac).sign()
    return sign * (angles[0] + angles[1] + angles[2] + angles[3]) / (4 * math.pi)


def unbalance_score(lam: Tensor) -> Tensor:
    """The smallest eigenvalue of the full normalised Laplacian."""
    *batch, rows, cols = lam.shape
    top = torch.cat([lam.new_zeros(*batch, rows, rows), lam], -1)
    bottom = torch.cat([lam.mT, lam.new_zeros(*batch, cols, cols)], -1)
    weights = torch.cat([top, bottom], -2)
    scale = weights.abs().sum(-1).clamp_min(1e-30).rsqrt()
    identity = torch.eye(rows + cols, dtype=lam.dtype)
    laplacian = identity - scale[..., :, None] * weights * scale[..., None, :]
    return torch.linalg.eigvalsh(laplacian)[..., 0]

"""Shapes and independent references that many tests share."""

import math

import mpmath
import numpy as np
import torch

import gemini_torch as gt


def generator(seed):
    return torch.Generator().manual_seed(seed)


def randn(*shape, seed=0, dtype=torch.float64):
    return torch.randn(shape, generator=generator(seed), dtype=torch.float64).to(dtype)


def random_segments(*shape, seed=0, dtype=torch.float64, spread=1.0):
    """Segments about one unit long, whose middles are scattered ``spread`` units."""
    middles = spread * randn(*shape, 1, 3, seed=seed + 1000)
    return (middles + 0.4 * randn(*shape, 2, 3, seed=seed)).to(dtype)


def rotation(seed):
    matrix = torch.linalg.qr(randn(3, 3, seed=seed)).Q
    return matrix * matrix.det().sign()


def polyline(points, closed=False):
    points = torch.cat([points, points[:1]]) if closed else points
    return torch.stack([points[:-1], points[1:]], 1)


def lattice_segments(lattices):
    return [gt.segments(data.pos, data.edge_index) for data in lattices]


def relative_error(value, exact):
    return float((value.detach().double() - exact.detach()).norm() / exact.detach().norm())


def quadrature(a, b, order=48, softening=0.0):
    """The defining double integral by Gauss–Legendre. Differentiable; broadcasts."""
    nodes, weights = (torch.from_numpy(x) for x in np.polynomial.legendre.leggauss(order))
    steps, weights = (nodes[:, None] + 1) / 2, weights / 2
    a, b = torch.broadcast_tensors(a.double(), b.double())
    u, v = a[..., 1:, :] - a[..., :1, :], b[..., 1:, :] - b[..., :1, :]
    gap = (a[..., :1, :] + steps * u).unsqueeze(-2) - (b[..., :1, :] + steps * v).unsqueeze(-3)
    density = (gap * torch.linalg.cross(u, v).unsqueeze(-2)).sum(-1)
    density = density / (gap.square().sum(-1) + softening**2) ** 1.5
    return density @ weights @ weights / (4 * math.pi)


def exact_matrix(first, second):
    """The paper's four arcsines in 50-digit arithmetic, for pairs that are not degenerate."""

    def cross(x, y):
        return np.array([x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] for k in range(3)])

    def integral(one, other):
        a, b, c, d = (np.array([mpmath.mpf(x) for x in point]) for point in one + other)
        corners = [c - a, d - a, d - b, c - b]
        normals = [cross(corners[k - 1], corners[k]) for k in range(4)]
        normals = [normal / mpmath.sqrt(normal @ normal) for normal in normals]
        angle = sum(mpmath.asin(normals[k - 1] @ normals[k]) for k in range(4))
        return float(mpmath.sign(cross(d - c, b - a) @ (c - a)) * angle / (4 * mpmath.pi))

    with mpmath.workdps(50):
        rows = [[integral(one, other) for other in second.tolist()] for one in first.tolist()]
    return torch.tensor(rows, dtype=torch.float64)


def laplacian_spectrum(lam, bipartite=True):
    """The eigenvalues of the paper's Laplacian over the edges that link, by plain autograd."""
    weights = lam
    if bipartite:
        rows, cols = lam.shape
        top = torch.cat([lam.new_zeros(rows, rows), lam], 1)
        weights = torch.cat([top, torch.cat([lam.T, lam.new_zeros(cols, cols)], 1)])
    linked = weights.abs().sum(1) > 0
    weights = weights[linked][:, linked]
    scale = weights.abs().sum(1).rsqrt()
    return 1 - torch.linalg.eigvalsh(scale[:, None] * weights * scale).flip(0)

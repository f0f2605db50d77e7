"""Knot types against the knot tables, and the generator against the laws of random polygons."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from gemini_torch.networks import alexander_polynomial, closure_knots, knot_type, random_knots
from gemini_torch.networks.knots.diagrams import draw_polygons
from gemini_torch.networks.knots.polygons import FIVE_KNOTS


def angles(size):
    return 2 * np.pi * np.arange(size) / size


def torus_knot(p, q, size=240):
    t = angles(size)
    radius = 2 + np.cos(q * t)
    return np.stack([radius * np.cos(p * t), radius * np.sin(p * t), np.sin(q * t)], 1)


def figure_eight():
    t = angles(200)
    radius = 2 + np.cos(2 * t)
    return np.stack([radius * np.cos(3 * t), radius * np.sin(3 * t), np.sin(4 * t)], 1)


def lissajous(frequencies, phases):
    return np.cos(np.outer(angles(400), frequencies) + phases)


@pytest.mark.parametrize(
    ("curve", "name"),
    [
        (torus_knot(1, 5), "0_1"),
        (torus_knot(2, 3), "3_1"),
        (torus_knot(3, 2), "3_1"),
        (figure_eight(), "4_1"),
        (torus_knot(2, 5), "5_1"),
        (lissajous([3, 2, 7], [0.7, 0.2, 0]), "5_2"),
        (lissajous([3, 2, 5], [1.5, 0.2, 0]), "6_1"),
        (torus_knot(2, 7), "7_1"),
        (torus_knot(3, 4), "other"),
    ],
)
def test_known_knots_from_any_side_start_and_scale(curve, name):
    rng = np.random.default_rng(0)
    for scale in 1, -1, 1e-200, 1e200:
        moved = Rotation.from_quat(rng.normal(size=4)).apply(curve) + 1000
        assert knot_type(scale * np.roll(moved, rng.integers(100), 0)[::-1]) == name


@pytest.mark.parametrize(("p", "q"), [(3, 4), (3, 5), (5, 7), (7, 11)])
def test_torus_knots_have_their_closed_form(p, q):
    def power_minus_one(n):
        return np.r_[1, np.zeros(n - 1), -1]

    above = np.polymul(power_minus_one(p * q), power_minus_one(1))
    expected, _ = np.polydiv(above, np.polymul(power_minus_one(p), power_minus_one(q)))
    assert alexander_polynomial(torus_knot(p, q, 900)) == tuple(expected)


def test_lattice_curves_repeated_points_and_flat_curves():
    cells = (4 * torus_knot(2, 3, 3000)).round()
    assert knot_type(np.concatenate([cells, cells[:1]])) == "3_1"
    assert knot_type(torus_knot(2, 3) * [1, 1, 1e-4]) == "3_1"
    assert knot_type(torus_knot(1, 5) * [1, 1, 0]) == "0_1"
    assert knot_type(torch.zeros(4, 3, requires_grad=True)) == "0_1"


def test_a_strand_through_another_is_an_error():
    curve = torus_knot(2, 3, 121)
    # Flatten the half-space that holds one of the three crossings.
    curve[curve[:, 0] < -1.5, 2] = 0
    with pytest.raises(ValueError, match="passes through itself"):
        knot_type(curve)


def test_open_chains():
    arc = torus_knot(2, 3)[3:-3]
    tails = np.concatenate([[arc[0] + [50, 0, 0]], arc, [arc[-1] + [50, 0, 0]]])
    assert closure_knots(tails)["3_1"] > 0.95
    assert closure_knots(arc[:100])["0_1"] > 0.95
    shares = closure_knots(arc[:180], 40)
    assert sum(shares.values()) == pytest.approx(1)
    assert list(shares.values()) == sorted(shares.values(), reverse=True)


def test_polygons_are_uniform():
    """The mean squared chord over k of n unit edges is k (n − k) / (n − 1)."""
    polygons, noise = np.zeros((4000, 12, 3)), np.random.default_rng(0).random(400_000)
    assert draw_polygons(noise, polygons, np.empty(12)) == 4000
    for start, k in (0, 6), (3, 2), (4, 5):
        squares = ((polygons[:, start + k] - polygons[:, start]) ** 2).sum(1)
        assert squares.mean() == pytest.approx(k * (12 - k) / 11, rel=0.04)


def test_random_knots_are_equilateral_matched_and_seeded():
    sets = random_knots(8, seed=1)
    assert ((sets - sets.roll(1, 2)).norm(dim=3) - 1).abs().max() < 1e-9
    radii = sets.square().sum(3).mean(2).sqrt()
    assert (radii.amax(1) / radii.amin(1)).max() <= 1.02
    for polygons in sets:  # another start and view give another diagram
        assert tuple(knot_type(polygon.roll(17, 0)) for polygon in polygons) == FIVE_KNOTS
    assert torch.equal(random_knots(2, seed=1), sets[:2])
    assert not torch.equal(random_knots(2, seed=2), sets[:2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: knot_type(np.zeros((5, 2))), "shape"),
        (lambda: knot_type(np.array([[0, 0, 0], [0, np.nan, 0]])), "point 1"),
        (lambda: knot_type(np.random.default_rng(0).random((400, 3))), "too tangled"),
        (lambda: closure_knots(np.eye(3), 0), "closures"),
        (lambda: random_knots(1, "3_1"), "distinct names"),
        (lambda: random_knots(1, edges=5), "edges"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_knot_that_too_few_edges_cannot_tie(monkeypatch):
    monkeypatch.setattr("gemini_torch.networks.knots.polygons._PATIENCE", 2000)
    with pytest.raises(ValueError, match="too rare"):
        random_knots(1, ["5_1"], edges=6)

import itertools
import math

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from torch_geometric.data import Data

import gemini_torch as gt
from gemini_torch.analysis.shape import optimize_shape
from gemini_torch.analysis.shape.constraints import Constraints, nearby_pairs, shortest_gaps
from gemini_torch.io import read_network
from gemini_torch.networks import branch_network, step_lattices, vessel_network
from tests.geometry import laplacian_spectrum, lattice_segments, rotation

INTEGER_SEGMENTS = st.lists(st.integers(-2, 2), min_size=12, max_size=12)


def length_change(result):
    before, after = (
        torch.cat(lattice_segments(networks)).diff(dim=1).norm(dim=2)
        for networks in (result.before, result.after)
    )
    return float((after / before - 1).abs().max())


def distance(a, b):
    """Between two segments, as bounded least squares."""
    spans = np.stack([a[1] - a[0], b[0] - b[1]], 1)
    return np.linalg.norm(lsq_linear(spans, b[0] - a[0], (0, 1), method="bvls").fun)


def loop_linking(*networks):
    """The linking numbers of all node-disjoint pairs of basis loops, by networkx's basis."""
    graph = nx.disjoint_union_all(as_graph(data) for data in networks)
    loops = nx.cycle_basis(graph)
    pos = torch.cat([data.pos for data in networks])
    steps = torch.tensor([(loop[k - 1], loop[k]) for loop in loops for k in range(len(loop))])
    owner = torch.tensor([number for number, loop in enumerate(loops) for _ in loop])
    member = torch.nn.functional.one_hot(owner).double()
    numbers = member.T @ gt.linking_matrix(pos[steps]) @ member
    apart = torch.tensor([[set(one).isdisjoint(other) for one in loops] for other in loops])
    assert (numbers - numbers.round())[apart].abs().max() < 1e-6
    return numbers[apart].round().long().tolist()


def as_graph(data):
    graph = nx.empty_graph(data.num_nodes)
    graph.add_edges_from(data.edge_index.T.tolist())
    return graph


def meetings(start, end, edges):
    """How often two edges meet during a straight move: where a cubic in time has a root."""
    pairs = [(*e, *f) for e, f in itertools.combinations(edges, 2) if set(e).isdisjoint(f)]
    times = np.linspace(0, 1, 4)
    a, b, c, d = (start + times[:, None, None] * (end - start))[:, pairs].transpose(2, 0, 1, 3)
    cubics = np.polyfit(times, (np.cross(b - a, d - c) * (c - a)).sum(-1), 3).T
    count = 0
    for pair, cubic in zip(pairs, cubics, strict=True):
        roots = np.roots(cubic)
        for time in roots[(roots.imag == 0) & (roots.real >= 0) & (roots.real <= 1)].real:
            count += distance(*(start + time * (end - start))[list(pair)].reshape(2, 2, 3)) < 1e-7
    return count


@pytest.mark.parametrize("forbid_crossing", [False, True])
def test_the_step_lattice_is_halved_from_its_tied_eigenvalue(forbid_crossing):
    lattices = step_lattices(2)
    spectrum = laplacian_spectrum(gt.linking_matrix(*lattice_segments(lattices)))
    assert spectrum[1] - spectrum[0] < 1e-12
    result = optimize_shape(*lattices, forbid_crossing=forbid_crossing)
    after = float(laplacian_spectrum(gt.linking_matrix(*lattice_segments(result.after)))[0])
    assert result.score_before == pytest.approx(0.349351, abs=1e-6)
    assert result.score_after == pytest.approx(after, abs=1e-9)
    assert after < 0.349351 / 2
    assert result.length_change == pytest.approx(length_change(result))
    assert result.length_change <= 0.1
    assert torch.equal(lattices[0].pos, step_lattices(2)[0].pos)
    if forbid_crossing:
        assert loop_linking(*result.after) == loop_linking(*lattices)
        assert any(loop_linking(*lattices))


def test_the_coronary_network_is_lowered_and_keeps_its_loops(real_data):
    data = read_network(real_data / "secomb/coronary.dat")
    result = optimize_shape(data, threshold=2.523, forbid_crossing=True, steps=40)
    (edges,), high = lattice_segments(result.after), data.edge_radius > 2.523
    assert result.score_before == pytest.approx(0.44846385)
    assert gt.unbalance_score(gt.linking_matrix(edges[high], edges[~high])) < 0.3
    assert length_change(result) <= 0.1
    assert loop_linking(*result.after) == loop_linking(data)
    assert torch.equal(result.after[0].node_id, data.node_id)


@pytest.mark.parametrize("goal", ["lower", "raise"])
def test_loops_change_their_linking_only_if_crossing_is_allowed(goal):
    data = vessel_network(200)
    settings = {"goal": goal, "steps": 20, "step_size": 0.5, "length_tolerance": 0.5}
    free = optimize_shape(data, **settings)
    guarded = optimize_shape(data, **settings, forbid_crossing=True)
    assert loop_linking(*free.after) != loop_linking(data)
    assert loop_linking(*guarded.after) == loop_linking(data)
    assert abs(guarded.score_after - guarded.score_before) > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_no_edges_meet_even_in_wild_moves(seed):
    rng = np.random.default_rng(seed)
    pos = start = rng.normal(size=(12, 3))
    edges = np.array([(node, (node + 1) % 12) for node in range(12)])
    constraints, prevented = Constraints(pos, edges, 0.9, 0.01), 0
    for _ in range(6):
        move = rng.normal(size=pos.shape)
        moved = constraints.step(pos, move, np.ones(12), 3.0)
        prevented += meetings(pos, pos + move, edges)
        assert meetings(pos, moved, edges) == 0
        pos = moved
    assert prevented > 0
    assert np.linalg.norm(pos - start, axis=1).mean() > 0.3


def test_limits_hold_after_every_step():
    lattices, shapes = step_lattices(1), []
    mask = torch.arange(6) == 5
    result = optimize_shape(
        *lattices,
        pinned=[0, 1],
        pinned_second=mask,
        length_tolerance=0.02,
        forbid_crossing=True,
        clearance=0.3,
        steps=15,
        step_size=0.2,
        callback=lambda networks, score: shapes.append((networks, score)),
    )
    assert [score for _, score in shapes] == result.scores.tolist()
    assert result.score_after == min(result.scores) < 0.9 * result.score_before
    gaps = []
    for (first, second), _ in shapes:
        assert torch.equal(first.pos[:2], lattices[0].pos[:2])
        assert torch.equal(second.pos[mask], lattices[1].pos[mask])
        a, b = lattice_segments((first, second))
        assert (torch.cat([a, b]).diff(dim=1).norm(dim=2) - 1).abs().max() <= 0.02
        gaps += [distance(one, other) for one in a.numpy() for other in b.numpy()]
    assert 0.3 <= min(gaps) < 0.4


@pytest.mark.parametrize("target", [0.15, 0.42])
def test_a_target_is_reached_and_ends_the_run(target):
    result = optimize_shape(*step_lattices(2), goal=target)
    score = gt.unbalance_score(gt.linking_matrix(*lattice_segments(result.after)))
    assert result.reached and len(result.scores) < 100
    assert score == pytest.approx(target, abs=1e-4)


def test_a_target_out_of_reach_gives_the_best_shape():
    result = optimize_shape(*step_lattices(2), goal=0.99, steps=30)
    assert not result.reached
    assert result.score_after == max(result.scores) > 0.45


def test_units_and_axes_do_not_matter():
    data = vessel_network(60)
    other = data.clone()
    other.pos = 1e-6 * data.pos @ rotation(1)
    one, two = (optimize_shape(each, steps=5, forbid_crossing=True) for each in (data, other))
    torch.testing.assert_close(one.after[0].pos @ rotation(1), 1e6 * two.after[0].pos)


def test_matrix_free_takes_the_same_steps(monkeypatch):
    data = vessel_network(150)
    dense = optimize_shape(data, threshold=2, steps=3)
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "1")
    with torch.no_grad():
        torch.testing.assert_close(optimize_shape(data, threshold=2, steps=3).scores, dense.scores)


def test_a_flat_network_is_nudged_by_the_seed():
    data = vessel_network(40)
    data.pos[:, 2] = 0
    runs = [optimize_shape(data, goal="raise", steps=5, seed=seed) for seed in (0, 0, 1)]
    assert runs[0].score_before == 0 and runs[0].score_after > 0.2
    assert runs[0].score_after == runs[1].score_after != runs[2].score_after


def test_edges_that_touch_or_have_no_length_stay_fixed():
    data = vessel_network(40)
    n = data.num_nodes
    cross = [[-9, 0, 0], [-3, 0, 0], [-6, -3, 0], [-6, 3, 0], [0, 0, -9], [0, 0, -9]]
    data.pos = torch.cat([data.pos, torch.tensor(cross)])
    extra = torch.tensor([[n, n + 1], [n + 2, n + 3], [n + 4, n + 5], [0, 0]])
    data.edge_index = torch.cat([data.edge_index, extra.T, data.edge_index[:, :1]], 1)
    with pytest.warns(UserWarning, match="6 nodes stay fixed"):
        result = optimize_shape(data, forbid_crossing=True, steps=10)
    assert torch.equal(result.after[0].pos[n:], data.pos[n:])
    assert result.score_after < result.score_before


@given(INTEGER_SEGMENTS, st.sampled_from([0, 1e-9, 1e-3, 1]))
def test_shortest_gaps_of_parallel_touching_and_skew_segments(numbers, noise):
    a, b = np.reshape(numbers, (2, 2, 3)) + np.random.default_rng(0).normal(0, noise, (2, 2, 3))
    gap = np.linalg.norm(shortest_gaps(a[None], b[None]))
    assert gap == pytest.approx(distance(a, b), abs=1e-7)


@given(st.integers(0, 1000), st.floats(0, 2))
def test_no_near_pair_is_missed_among_edges_of_any_length(seed, reach):
    rng = np.random.default_rng(seed)
    ends = rng.normal(size=(30, 1, 3)) + rng.lognormal(-1, 2, (30, 1, 1)) * rng.normal(
        size=(30, 2, 3)
    )
    one, other = nearby_pairs(ends.reshape(60, 3), np.arange(60).reshape(30, 2), reach)
    i, j = np.triu_indices(30, 1)
    near = np.linalg.norm(shortest_gaps(ends[i], ends[j]), axis=1) <= reach
    assert set(30 * i[near] + j[near]) <= set(30 * (one[:, 0] // 2) + other[:, 0] // 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"goal": "up"}, "goal must be"),
        ({"goal": math.nan}, "goal must be"),
        ({"length_tolerance": 10}, "0.1 is 10%"),
        ({"clearance": 1}, "unless crossing is forbidden"),
        ({"clearance": 0, "forbid_crossing": True}, "positive length"),
        ({"steps": 0}, "steps must be"),
        ({"step_size": -1}, "step_size must be"),
        ({"seed": -1}, "seed must"),
        ({"threshold": 99}, "leaves one side empty"),
        ({"threshold": 2, "second": vessel_network(9)}, "cannot go with a second"),
        ({"pinned": [25]}, "from 0 to 24"),
        ({"pinned": [True]}, r"shape \(25,\)"),
        ({"pinned": range(25)}, "no node is free"),
        ({"pinned_second": [0]}, "no second network"),
        ({"second": branch_network(vessel_network(9))}, "curved branches"),
        ({"second": Data(pos=torch.eye(3), edge_index=torch.zeros(2, 0).long())}, "no edges"),
        ({"second": Data(pos=torch.eye(3) / 0, edge_index=torch.eye(2).long())}, "not finite"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        optimize_shape(vessel_network(40), **settings)

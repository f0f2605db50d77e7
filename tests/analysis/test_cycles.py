import math

import pytest
import torch
from torch_geometric.data import Data

from gemini_torch.analysis import cycle_linking
from gemini_torch.networks import branch_network, ladder_lattices, select_edges, step_lattices


def loops(*curves):
    """One network of closed curves, with every other edge stored backwards."""
    nodes = torch.arange(sum(map(len, curves))).view(len(curves), -1)
    edges = torch.stack([nodes, nodes.roll(-1, 1)]).flatten(1)
    edges[:, 1::2] = edges[:, 1::2].flip(0)
    return Data(pos=torch.cat(curves), edge_index=edges)


def torus_link(turns):
    t = torch.arange(60, dtype=torch.float64) * 2 * math.pi / 60
    for phase in 0, math.pi:
        reach = 3 + (turns * t + phase).cos()
        yield torch.stack([reach * t.cos(), reach * t.sin(), (turns * t + phase).sin()], 1)


@pytest.mark.parametrize("basis", ["fundamental", "minimum"])
@pytest.mark.parametrize("turns", [0, 1, 2, 3])
def test_torus_links(basis, turns, monkeypatch):
    a, b = torus_link(turns)
    result = cycle_linking(loops(a), loops(b), basis)
    # Edge 0 runs forwards, and curves that turn this way link negatively.
    directions = result.first_cycles[0, 0] * result.second_cycles[0, 0]
    assert result.numbers.tolist() == [[-turns * directions]] and result.defined.all()
    curved = cycle_linking(branch_network(loops(a)), branch_network(loops(b)), basis)
    assert curved.numbers.tolist() == [[-turns]]
    monkeypatch.setenv("GEMINI_MEMORY_BUDGET", "1kB")
    within = cycle_linking(loops(a, b), basis=basis)
    assert within.numbers.abs().tolist() == [[0, turns], [turns, 0]]
    assert within.defined.tolist() == [[False, True], [True, False]]


def test_each_square_of_a_step_lattice_links_one_of_the_other():
    numbers = cycle_linking(*step_lattices(3), "minimum").numbers.abs()
    assert numbers.sum(0).tolist() == numbers.sum(1).tolist() == [1] * 6


def test_touching_cycles_and_trees():
    first, second = ladder_lattices(1)
    assert not cycle_linking(second).defined.any()  # flat, so the sums alone look like integers
    tree = select_edges(first, torch.arange(3))
    assert cycle_linking(tree, second).numbers.shape == (0, 2)
    assert cycle_linking(second, tree, "minimum").numbers.shape == (2, 0)
    first.pos[:, 0] += 0.5  # now its edges cross the rungs
    assert not cycle_linking(first, second, "minimum").defined.all()

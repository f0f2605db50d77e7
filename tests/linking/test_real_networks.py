"""The matrix-free operator against the dense matrix, on real vessels and neurons."""

import pytest
import torch

import gemini_torch as gt
from gemini_torch.io import read_network
from tests.geometry import relative_error, rotation


def load_sets(folder, names, threshold):
    networks = [read_network(folder / name) for name in names]
    sets = [gt.segments(data.pos, data.edge_index) for data in networks]
    if threshold is not None:
        high = networks[0].edge_radius > threshold
        sets = [sets[0][high], sets[0][~high]]
    return [side.requires_grad_() for side in sets]


@pytest.mark.parametrize(
    ("names", "threshold", "score"),
    [
        (["secomb/brain_gagnon2015.dat"], 2.6, 0.51709406),
        (["secomb/coronary.dat"], 2.523, 0.44846385),
        (["secomb/tumor_fadu.dat"], 5.23, 0.15393367),
        (["secomb/tumor_fadu.dat"], None, 0.23550830),
        (["secomb/mesentery546.dat"], 4.7, 0),
        (["vesselgraph-csv"], 2.1, 0.53138389),
        pytest.param(
            ["swc/1734350788.swc", "swc/722817260.swc"],
            None,
            0.05890234,
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_matrix_free_equals_dense(real_data, names, threshold, score):
    sets, results = load_sets(real_data, names, threshold), []
    for build in (gt.LinkingOperator, gt.linking_matrix):
        lam = build(*sets)
        value = gt.unbalance_score(lam, bipartite=len(sets) == 2)
        assert value.item() == pytest.approx(score, abs=1e-8)
        gradient = torch.cat(torch.autograd.grad(value, sets))
        results.append((torch.cat(gt.linking_centrality(lam)), gradient))
    for ours, dense in zip(*results, strict=True):
        assert relative_error(ours, dense) < 1e-7 if score else not (ours.any() or dense.any())


def test_the_mirror_image_of_one_network_scores_differently(real_data):
    (seg,) = load_sets(real_data, ["secomb/tumor_fadu.dat"], None)
    mirrored = gt.unbalance_score(gt.linking_matrix(-seg), bipartite=False)
    assert mirrored.item() == pytest.approx(0.22743100, abs=1e-8)


def test_a_rotated_planar_network_has_no_linking(real_data, dtype):
    (seg,) = load_sets(real_data, ["secomb/mesentery546.dat"], None)
    assert not gt.linking_matrix(seg.to(dtype) @ rotation(1).to(dtype)).any()

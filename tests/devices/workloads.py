"""Public calls with their backward passes, on any device, for comparing one with another."""

import torch
from torch_geometric.data import Batch, Data

import gemini_torch as gt
from gemini_torch import analysis, networks, nn, transforms


def sticks(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    noise = torch.rand(*shape, 2, 3, generator=generator, device="cpu")
    return (noise - 0.5).cumsum(-2) + noise[..., :1, :] * shape[-1] ** (1 / 3)


def graphs(*sizes):
    """A batch of open chains."""
    items = []
    with torch.device("cpu"):
        for seed, size in enumerate(sizes):
            index = torch.stack([torch.arange(size), torch.arange(size) + 1])
            pos, mask = sticks(size + 1, seed=seed)[:, 1], index[0] % 3 == 0
            items.append(Data(pos=pos, edge_index=index, edge_mask=mask))
        return Batch.from_data_list(items)


def _of_sets(function, *shape):
    return lambda device: _with_gradient(lambda x: function(*x), sticks(*shape).to(device))


def _of_batch(function, *sizes):
    def run(device):
        batch = graphs(*sizes or (12, 30, 7)).to(device)
        return _with_gradient(lambda pos: function(batch.update({"pos": pos})), batch.pos)

    return run


def _attached(transform, name, *sizes):
    return _of_batch(lambda batch: transform(batch)[name], *sizes)


def _with_gradient(function, x):
    result = function(x.requires_grad_())
    if not result.requires_grad:
        return (result,)
    return result.detach(), torch.autograd.grad(result.square().sum(), x)[0]


def _slope_of_score(a, b):
    lam = gt.linking_matrix(a, b)
    return torch.autograd.grad(gt.unbalance_score(lam), lam, create_graph=True)[0]


def _layer(build, call):
    def run(batch):
        with torch.device("cpu"), torch.random.fork_rng([], device_type="cuda"):
            torch.default_generator.manual_seed(0)
            layer = build()
        weights = {name: x.detach().to(batch.pos.device) for name, x in layer.named_parameters()}
        return torch.func.functional_call(layer, weights, call(batch))

    return _of_batch(run)


def _linked_cycles(*segments):
    """Eight triangles, among which some are linked."""
    nodes = torch.arange(24, device="cpu").view(8, 3)
    index = torch.stack([nodes.flatten(), nodes.roll(1, 1).flatten()]).to(segments[0].device)
    return nn.CycleLinkingLoss()(torch.cat(segments).mul(9).sin(), index)


def _orientation(method):
    def signs(a, b):
        return analysis.optimal_orientation(gt.linking_matrix(a, b), method).rows

    return _of_sets(signs, 2, 9)


WORKLOADS = {
    "softened Λ": _of_sets(lambda a, b: gt.linking_matrix(a, b, softening=0.1), 2, 9),
    "small score": _of_sets(lambda a, b: gt.unbalance_score(gt.linking_matrix(a, b)), 2, 3, 20),
    "large score": _of_sets(lambda a, b: gt.unbalance_score(gt.linking_matrix(a, b)), 2, 270),
    "operator's score": _of_sets(lambda a: gt.unbalance_score(gt.LinkingOperator(a), False), 1, 80),
    "global": _of_sets(lambda a, b: gt.global_unbalance(gt.linking_matrix(a, b)), 2, 12),
    "weights": _of_sets(lambda a, b: gt.unbalance_weights(gt.linking_matrix(a, b))[0], 2, 12),
    "curvature": _of_sets(_slope_of_score, 2, 12),
    "writhe": _of_sets(lambda a: gt.writhe(a.flatten(0, 1), closed=True), 1, 10),
    "crossing sums": _of_sets(lambda a: gt.crossing_sums(gt.linking_matrix(a)), 1, 20),
    "entanglement": _of_sets(lambda a: gt.gaussian_entanglement(a.flatten(0, 1)).linking, 1, 15),
    "features": _attached(transforms.LinkingFeatures([1, 2], pool="mean"), "node_linking"),
    "local features": _attached(
        transforms.LinkingFeatures(max_radius=2, mask="edge_mask"), "edge_linking"
    ),
    "scores of graphs": _attached(transforms.LinkingFeatures(score=True), "unbalance_score"),
    "space": _attached(transforms.LinkingSpace(3), "edge_linking_space"),
    "large space": _attached(transforms.LinkingSpace(2), "edge_linking_space", 390),
    "graph": _attached(transforms.LinkingGraph(3), "edge_linking_weight"),
    "chain features": _attached(transforms.ChainLinking(), "edge_chain_linking"),
    "chain layer": _layer(
        lambda: nn.ChainConv(3, 2),
        lambda batch: (batch.pos[batch.edge_index[0]], networks.find_chains(batch)),
    ),
    "linking loss": _of_batch(lambda batch: nn.LinkingLoss()(batch, target=batch.pos.flip(0))),
    "cycle loss": _of_sets(_linked_cycles, 12),
    "spectral orientation": _orientation("spectral"),
    "refined orientation": _orientation("refined"),
    "exact orientation": _orientation("exact"),
}


def _of_networks(function):
    """Analyses return numbers and tables on the host."""

    def run(device):
        with torch.device("cpu"):
            first, second = networks.ladder_lattices(2)
        for seed, data in enumerate((first, second)):
            data.pos = data.pos.float() + sticks(len(data.pos), seed=seed)[:, 0] / 10
            data.edge_radius = sticks(data.num_edges, seed=seed)[:, 0, 0].abs()
            for key, value in data:
                if torch.is_tensor(value) and value.is_floating_point():
                    data[key] = value.float()
        return tuple(
            torch.as_tensor(x, device="cpu") for x in function(first.to(device), second.to(device))
        )

    return run


def _everything(first, second):
    found = analysis.analyze_networks(first, second, remove=2, grid=2, cycles="minimum")
    return found.unbalance_score, found.orientation.frustration, found.removal.unbalance_score


def _sweep(first, _):
    sweep = analysis.threshold_sweep(first, with_global=True)
    analysis.compare_to_null(first, sweep, "Dir", samples=2)
    return sweep.unbalance_score, sweep.global_unbalance


ANALYSES = {
    "analyze": _of_networks(_everything),
    "branches": _of_networks(lambda *two: _everything(*map(networks.branch_network, two))),
    "sweep": _of_networks(_sweep),
    "optimize": _of_networks(lambda *two: [analysis.optimize_shape(*two, steps=2).scores]),
}

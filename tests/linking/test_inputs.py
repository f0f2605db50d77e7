"""Bad arguments are named, and other devices are respected."""

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.symbolic_shapes import ShapeEnv
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.backends import torch_backend
from gemini_torch.linking.pairs import Pairs
from tests.geometry import randn, random_segments

SEG, POS, EDGES = random_segments(4), randn(3, 3), torch.tensor([[0, 1], [1, 2]])


@pytest.mark.parametrize(
    ("function", "args", "error", "message"),
    [
        (
            gt.segments,
            (POS[:, :2], EDGES),
            ValueError,
            r"pos must have shape \(\*, n, 3\), got \(3, 2\)",
        ),
        (gt.segments, (POS.long(), EDGES), TypeError, "pos must have a floating dtype"),
        (gt.segments, (POS.numpy(), EDGES), TypeError, "pos must be a torch.Tensor, got ndarray"),
        (gt.segments, (POS, EDGES.float()), TypeError, "edge_index must have dtype int64"),
        (gt.segments, (POS, EDGES[:1]), ValueError, r"edge_index must have shape \(2, m\)"),
        (gt.segments, (POS, EDGES.to("meta")), ValueError, "edge_index must be on the device"),
        (
            gt.segments,
            (POS, EDGES + 1),
            ValueError,
            "edge_index names node 3 in edge 1, but pos has 3",
        ),
        (gt.segments, (POS, EDGES - 1), ValueError, "edge_index names node -1 in edge 0"),
        (gt.linking_matrix, (SEG[0],), ValueError, r"a must have shape \(\*, m, 2, 3\)"),
        (gt.linking_matrix, (SEG, SEG.mT), ValueError, r"b must have shape .* got \(4, 3, 2\)"),
        (gt.linking_matrix, (SEG, SEG.float()), TypeError, "a and b must have the same dtype"),
        (
            gt.linking_matrix,
            (SEG, SEG.to("meta")),
            ValueError,
            "a and b must be on the same device",
        ),
        (gt.linking_integral, (SEG, SEG[:3]), ValueError, "of a and b must broadcast"),
        (gt.LinkingOperator, (SEG.long(),), TypeError, "a must have a floating dtype"),
        (gt.full_operator, (POS[0],), ValueError, "lam must have shape"),
        (gt.unbalance_score, (EDGES,), TypeError, "lam must have a floating dtype"),
        (gt.unbalance_score, (POS.to_sparse(),), TypeError, "lam must be a dense tensor"),
        (gt.signed_laplacian, (POS, "walk"), ValueError, "normalization must be"),
        (lambda name: gt.use_backend(name).__enter__(), ("cuda",), ValueError, "name must be"),
    ],
)
def test_errors_name_the_argument(function, args, error, message):
    with pytest.raises(error, match=message):
        function(*args)


def test_segments_keep_direction_and_batch():
    pos = randn(2, 3, 3)
    assert_close(gt.segments(pos, EDGES.int())[1, 1], pos[1, 1:])
    assert gt.segments(pos, EDGES[:, :0]).shape == (2, 0, 2, 3)


def test_meta_tensors_pass_through_forward_and_backward():
    pos = torch.empty(2, 3, 3, device="meta", requires_grad=True)
    seg = gt.segments(pos, EDGES.to("meta"))
    lam = gt.linking_matrix(seg)
    results = [gt.unbalance_score(x, True) for x in (lam, gt.LinkingOperator(seg))]
    results += [gt.signed_laplacian(lam), gt.full_operator(lam), *gt.linking_centrality(lam)]
    sum(result.sum() for result in results).backward()
    assert all(result.is_meta for result in results)
    assert pos.grad.shape == pos.shape


@pytest.mark.skipif(
    torch.__version__ < "2.7", reason="its fake tensors lack addcmul_ on such sizes"
)
def test_the_torch_back_end_makes_no_tensor_on_another_device():
    with FakeTensorMode(shape_env=ShapeEnv()):
        a, out = torch.empty(2, 5, 2, 3, device="meta"), torch.empty(2, 5, 5, device="meta")
        backend, pairs = torch_backend.TorchBackend(), Pairs.of_sets(a, None)
        backend.matrix(pairs, out)
        results = [
            backend.matrix_gradient(pairs, out),
            backend.products(Pairs.of_sets(a, a, 0.1), out.view(-1, 1)[:20], False),
            backend.products_gradient(pairs, out.flatten(0, 1), out.flatten(0, 1)),
        ]
    assert {result.device.type for result in results} == {"meta"}


def test_small_tiles_give_the_same_results(monkeypatch):
    def results():
        a, b = random_segments(3, 23).requires_grad_(), random_segments(3, 9, seed=1)
        values = [gt.linking_matrix(a), gt.linking_matrix(a, b), gt.linking_matrix(b, a)]
        for op in (gt.LinkingOperator(a), gt.LinkingOperator(a, b)):
            values += [*op.degrees(), op.T @ randn(23, 2)]
        return values, [
            torch.autograd.grad(value.square().sum(), a, retain_graph=True) for value in values
        ]

    expected = results()
    monkeypatch.setattr(torch_backend, "CPU_PAIRS", 50)
    with gt.use_backend("torch"):
        assert_close(results(), expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
@pytest.mark.parametrize("count", [40, 400])
@pytest.mark.parametrize("bipartite", [True, False])
def test_cuda_agrees_with_the_cpu(build, count, bipartite):
    def results(device):
        sets = [random_segments(count, seed=k).to(device).requires_grad_() for k in range(2)]
        lam = build(*sets[: 1 + bipartite])
        score = gt.unbalance_score(lam, bipartite)
        assert score.device.type == device
        return score, gt.linking_centrality(lam), torch.autograd.grad(score, sets[0])

    assert_close(results("cuda"), results("cpu"), check_device=False)

"""Λ and the score under autograd, ``torch.func`` and ``torch.compile``."""

import pytest
import torch
from torch import func
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

import gemini_torch as gt
from experiments.benchmark import baseline
from tests.geometry import laplacian_spectrum, quadrature, randn, random_segments, relative_error

FUNCTIONS = {
    "pairs": lambda x: gt.linking_integral(x[:2], x[2:4]),
    "two networks": lambda x: gt.linking_matrix(x[:2], x[2:]),
    "one network": gt.linking_matrix,
    "score": lambda x: gt.unbalance_score(gt.linking_matrix(x[:2], x[2:])),
    "score of one": lambda x: gt.unbalance_score(gt.linking_matrix(x), bipartite=False),
    "matrix-free score": lambda x: gt.unbalance_score(gt.LinkingOperator(x[:2], x[2:])),
}
POINT = random_segments(5, seed=4, spread=0.5)
each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


def finite_difference(function, x, direction, step=1e-6):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def backward(function, x):
    x = x.detach().requires_grad_()
    return torch.autograd.grad(function(x), x)[0]


def test_the_test_point_is_unbalanced():
    assert min(FUNCTIONS[name](POINT) for name in ("score", "score of one")) > 0.01


@each_function
def test_gradcheck(backend, function):
    x = POINT.clone().requires_grad_()
    assert gradcheck(function, x)
    assert gradcheck(function, x, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(function, x, check_fwd_over_rev=True, fast_mode=True)


@each_function
def test_results_can_be_changed_in_place(function):
    doubled = backward(lambda x: function(x).mul_(2).sum(), POINT)
    assert_close(doubled, 2 * backward(lambda x: function(x).sum(), POINT))


@pytest.mark.interpreted
def test_gradient_agrees_with_quadrature(backend):
    x = torch.cat([random_segments(3), random_segments(20, seed=1) + 5])
    weights = randn(3, 20)
    ours = backward(lambda x: (weights * gt.linking_matrix(x[:3], x[3:])).sum(), x)
    assert_close(ours, backward(lambda x: (weights * quadrature(x[:3, None], x[3:])).sum(), x))


@pytest.mark.interpreted
def test_gradient_over_several_tiles_agrees_with_plain_autograd(backend, dtype):
    x, weights = random_segments(2, 560, dtype=dtype), randn(2, 290, 270)

    def loss(matrix):
        return lambda x: (weights * matrix(x[:, :290], x[:, 290:])).sum()

    exact = backward(loss(baseline.linking_matrix), x.double())
    error = relative_error(backward(loss(gt.linking_matrix), x), exact)
    assert error < (5e-5 if dtype == torch.float32 else 1e-6)


@pytest.mark.interpreted
def test_backward_saves_only_the_segments(backend):
    a, b, saved = random_segments(40).requires_grad_(), random_segments(50, seed=1), []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x.shape), lambda x: x):
        gt.linking_matrix(a, b)
    assert saved == [a.shape, b.shape]


@each_function
def test_func_first_derivatives(backend, function):
    direction = randn(*POINT.shape, seed=9)
    expected = finite_difference(function, POINT, direction)
    assert_close(func.jvp(function, (POINT,), (direction,))[1], expected, atol=1e-7, rtol=1e-6)
    jacobian = func.jacrev(function)(POINT)
    assert_close((jacobian * direction).sum((-3, -2, -1)), expected, atol=1e-7, rtol=1e-6)
    assert_close(func.jacfwd(function)(POINT), jacobian)


@each_function
def test_vmap(backend, function):
    batch = random_segments(3, 5, seed=2, spread=0.5)

    def loss(x):
        return function(x).square().sum()

    looped = torch.stack([function(x) for x in batch])
    assert_close(func.vmap(function, in_dims=1)(batch.transpose(0, 1)), looped)
    gradients = torch.stack([backward(loss, x) for x in batch])
    assert_close(func.vmap(func.grad(loss))(batch), gradients)
    assert_close(backward(lambda xs: func.vmap(loss)(xs).sum(), batch), gradients)


def test_vmap_over_one_argument():
    a, b = random_segments(3, 4), random_segments(5, seed=1)
    assert_close(func.vmap(gt.linking_matrix, (0, None))(a, b), gt.linking_matrix(a, b))


@each_function
@pytest.mark.parametrize("outer", [func.jacrev, func.jacfwd], ids=["reverse", "forward"])
@pytest.mark.parametrize("inner", [func.jacrev, func.jacfwd], ids=["reverse", "forward"])
def test_every_nesting_gives_the_hessian(function, outer, inner):
    def loss(x):
        return function(x).square().sum()

    direction = randn(*POINT.shape, seed=9)
    expected = finite_difference(lambda x: backward(loss, x), POINT, direction)
    product = (outer(inner(loss))(POINT) * direction).sum((-3, -2, -1))
    assert relative_error(product, expected) < 1e-6


def test_vectorised_jacobian():
    jacobian = torch.autograd.functional.jacobian(gt.linking_matrix, POINT, vectorize=True)
    assert_close(jacobian, func.jacfwd(gt.linking_matrix)(POINT))


def test_third_derivatives_are_right_or_refused():
    direction = randn(*POINT.shape, seed=9)

    def along_a_line(function):
        return lambda t: function(POINT + t * direction).sum()

    zero = torch.zeros((), dtype=torch.float64)
    for derive in (func.grad, func.jacfwd):
        second = derive(derive(along_a_line(FUNCTIONS["two networks"])))
        assert_close(derive(second)(zero), finite_difference(second, zero, 1), rtol=1e-6, atol=0)
        with pytest.raises(NotImplementedError, match="no third"):
            derive(derive(derive(along_a_line(FUNCTIONS["score"]))))(zero)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("dynamic", [False, True])
def test_compile_takes_the_whole_graph(backend, dynamic):
    edges = torch.stack([torch.arange(11), torch.arange(1, 12)])

    def loss(pos):
        seg = gt.segments(pos, edges)
        lam = gt.linking_matrix(seg[:5], seg[5:])
        return gt.unbalance_score(lam) + gt.linking_centrality(gt.linking_matrix(seg))[0].mean()

    torch.compiler.reset()
    compiled = torch.compile(loss, fullgraph=True, dynamic=dynamic, backend="aot_eager")
    for seed in range(2):
        pos = randn(12, 3, seed=seed)
        assert_close(compiled(pos), loss(pos))
        assert_close(backward(compiled, pos), backward(loss, pos))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_compile_around_func_transforms():
    def transformed(x):
        score = FUNCTIONS["score"]
        return func.grad(score)(x), func.jvp(score, (x,), (x * x,))[1]

    assert_close(torch.compile(transformed, backend="aot_eager")(POINT), transformed(POINT))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The .grad attribute")
def test_compile_around_the_matrix_free_score():
    def loss(x):
        return laplacian_spectrum(gt.linking_matrix(x[:2], x[2:]))[0]

    compiled = torch.compile(FUNCTIONS["matrix-free score"], backend="aot_eager")
    assert_close(backward(compiled, POINT), backward(loss, POINT))

"""Each way in which a back end can fail, and the choice among them."""

import itertools
import sys
import threading
import warnings
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.cli.main import main
from gemini_torch.linking import backends
from gemini_torch.linking.backends import comparison
from gemini_torch.linking.backends.comparison import (
    CPU,
    METHODS,
    Variant,
    all_variants,
    require_agreement,
)
from gemini_torch.linking.backends.fallback import FallbackWarning
from gemini_torch.linking.backends.torch_backend import TorchBackend
from gemini_torch.linking.pairs import Pairs
from tests.geometry import random_segments

SEGMENTS = random_segments(6, dtype=torch.float32)


@pytest.fixture(autouse=True)
def first_use():
    backends.load_backend.cache_clear()
    yield
    backends.load_backend.cache_clear()


@pytest.fixture
def kernels():
    pytest.importorskip("triton", "3.7")
    return sys.modules[type(backends.import_backend("triton")).__module__]


def results(name):
    segments = SEGMENTS.clone().requires_grad_()
    with gt.use_backend(name):
        lam = gt.linking_matrix(segments)
    return lam, torch.autograd.grad(lam.square().sum(), segments)[0]


def assert_falls_back(name, message):
    with pytest.warns(FallbackWarning, match=message) as caught:
        found = [results(name), results(name)]
    assert len(caught) == 1
    assert_close(found, [results("torch")] * 2)


def make_unimportable(monkeypatch, package, folder):
    for name in [name for name in sys.modules if name.startswith(f"{backends.__name__}.{folder}")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, package, None)


@pytest.mark.parametrize(("name", "folder"), [("triton", "triton"), ("numba", "cpu")])
def test_a_compiler_that_does_not_import(monkeypatch, name, folder):
    make_unimportable(monkeypatch, name, folder)
    assert_falls_back(name, f"the {name} back end cannot load")


def test_a_triton_that_is_too_old_for_the_kernels(monkeypatch):
    make_unimportable(monkeypatch, "triton", "triton")
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.3.1"))
    assert_falls_back("triton", "need Triton 3.4, as in torch 2.8, not 3.3.1")


def test_a_triton_that_is_too_old_to_interpret_them(monkeypatch, kernels):
    monkeypatch.setattr(sys.modules[kernels.launch.__module__], "TRITON", (3, 5))
    assert_falls_back("triton", "on the CPU needs Triton 3.7")


def test_numba_with_its_compiler_switched_off(monkeypatch):
    import numba

    make_unimportable(monkeypatch, "numba", "cpu")
    monkeypatch.setitem(sys.modules, "numba", numba)
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert_falls_back("numba", "NUMBA_DISABLE_JIT")


def test_what_has_no_torch_twin_says_that_it_needs_numba(monkeypatch):
    from gemini_torch.networks import knots

    make_unimportable(monkeypatch, "numba", "cpu")
    monkeypatch.delitem(sys.modules, f"{knots.__name__}.diagrams", raising=False)
    monkeypatch.delattr(knots, "diagrams", raising=False)
    with pytest.raises(ImportError, match="needs numba, which fails to import"):
        knots.knot_type(SEGMENTS.flatten(0, 1))


@pytest.mark.parametrize("launches", [0, 2, 3], ids=["self-check", "real call", "backward"])
def test_a_kernel_that_does_not_compile(monkeypatch, kernels, launches):
    allowed, launch = iter(range(launches)), kernels.launch

    def failing(*args, **constants):
        if next(allowed, None) is None:
            raise RuntimeError("at 3:7: some source\nptxas is missing")
        launch(*args, **constants)

    monkeypatch.setattr(kernels, "launch", failing)
    assert_falls_back("triton", r"fails on cpu \(RuntimeError: ptxas is missing\)")


@pytest.mark.parametrize(
    "spoil",
    [lambda x: x.mul_(1.001), lambda x: x.add_(1e-9), torch.Tensor.nan_to_num_],
    ids=["values", "coplanar pairs", "NaN"],
)
def test_a_kernel_that_does_not_agree(monkeypatch, kernels, spoil):
    def matrix(self, pairs, out):
        TorchBackend().matrix(pairs, out)
        spoil(out)

    monkeypatch.setattr(kernels.TritonBackend, "matrix", matrix)
    assert_falls_back("triton", "matrix in torch.float32 is off by")


def test_a_full_device_is_no_reason_to_fall_back(monkeypatch, kernels):
    def full(*_, **__):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(kernels, "launch", full)
    with pytest.raises(torch.OutOfMemoryError):
        results("triton")
    assert not backends.load_backend("triton").failed


def test_each_kernel_is_checked_once_and_backward_follows_forward(monkeypatch, kernels):
    names, launch = [], kernels.launch

    def counted(entry, *args, **constants):
        names.append(entry.fn.__name__)
        launch(entry, *args, **constants)

    monkeypatch.setattr(kernels, "launch", counted)
    with torch.inference_mode(), torch.autocast("cpu"), gt.use_backend("triton"):
        gt.linking_matrix(SEGMENTS)
    results("triton")
    names.clear()
    assert_close(results("triton"), results("torch"))
    assert names == ["matrix", "matrix_gradient"]


def test_the_choice_for_each_device():
    devices = [torch.device(kind) for kind in ("cpu", "cuda", "mps")]
    assert [*map(backends.backend_name, devices)] == ["numba", "triton", "torch"]
    for name, on_cuda in ("numba", "triton"), ("triton", "triton"), ("torch", "torch"):
        with gt.use_backend(name):
            assert [*map(backends.backend_name, devices)] == [name, on_cuda, "torch"]


@pytest.mark.parametrize("method", METHODS)
def test_kernels_agree_over_several_programs_and_steps(monkeypatch, kernels, method):
    monkeypatch.setattr(kernels, "tile_shape", lambda *_: (16, kernels.PARTNER_LANES))
    monkeypatch.setattr(kernels, "MOST_HELD", 4 if method == "strongest" else 2)
    variant = Variant(method, torch.float64, results=8 if method == "strongest" else 3)
    assert require_agreement(kernels.TritonBackend(), variant, CPU) < 1e-12


def test_every_binary_that_a_call_launches_has_been_checked(monkeypatch, kernels):
    launched, tile = {True: set(), False: set()}, kernels.tile_shape

    def record(entry, device, grid, *args, **constants):
        in_check = threading.current_thread() is not threading.main_thread()
        launched[in_check].add((entry.fn.__name__, args[0].dtype, *sorted(constants.items())))

    monkeypatch.setattr(kernels, "launch", record)
    monkeypatch.setattr(kernels, "tile_shape", lambda _, *rest: tile("cuda", *rest))
    monkeypatch.setattr(comparison, "_error", lambda *_: 0.0)
    backend = backends.load_backend("triton")
    for size, results, softening in itertools.product((2, 3, 30), range(11), (0.0, 0.1)):
        pairs = Pairs.of_sets(random_segments(60).view(-1, size, 2, 3), None, softening)
        bounds = torch.ones(len(pairs), 1 + results, dtype=torch.float64)
        backend.matrix(pairs, pairs.segments.new_empty(len(pairs), size, size))
        backend.products(pairs, pairs.segments.new_ones(60, results), False)
        backend.row_statistics(pairs, bounds)
        backend.strongest(pairs, bounds[:, :1], count=results)
        assert launched[False] <= launched[True]
    assert not backend.failed and len(launched[False]) == 4 + 3 * 16

    launched[False].clear()  # `check --all` runs them all too
    for method in "matrix", "products", "row_statistics", "strongest":
        for variant in all_variants(method, torch.float64):
            require_agreement(kernels.TritonBackend(), variant, CPU)
    assert launched[False] == launched[True]


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["numba", "triton"])
def test_every_variant_passes_its_check(kernels, name, method, dtype):
    backend = backends.import_backend(name)
    errors = [require_agreement(backend, each, CPU) for each in all_variants(method, dtype)]
    assert max(errors) <= comparison.ALLOWED[dtype]


def test_check_reports_each_back_end(capsys):
    assert main(["check", "--edges", "30", "--device", "cpu"]) == 0
    report = capsys.readouterr().out
    assert f"torch {torch.__version__.partition('+')[0]}" in report
    assert "numba (default): 2 kernels agree" in report
    assert report.count("30 × 30 in float32: Λ") == 2


def test_check_fails_with_a_back_end_or_a_device_that_is_missing(monkeypatch, capsys):
    make_unimportable(monkeypatch, "numba", "cpu")
    with warnings.catch_warnings(action="ignore"):
        assert main(["check", "--edges", "30"]) == main(["check", "--device", "tpu"]) == 1
    report = capsys.readouterr()
    assert "numba (default): FAILED, ImportError: this needs numba" in report.out
    assert "--device must be one of cpu" in report.err

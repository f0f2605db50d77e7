"""``torch.export``, and ``torch.compile`` whatever the order of imports."""

import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking import backends
from tests.geometry import random_segments

A = random_segments(12)


class Model(torch.nn.Module):
    def __init__(self, build=gt.linking_matrix, measure=gt.unbalance_score):
        super().__init__()
        self.build, self.measure = build, measure

    def forward(self, a):
        return self.measure(self.build(a[:5], a[5:], softening=0.1), floor=0.1)


def with_gradient(model):
    a = A.clone().requires_grad_()
    value = model(a)
    return value, torch.autograd.grad(value, a)[0]


def run(script, *arguments):
    result = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("traced_with_gradient", [False, True])
@pytest.mark.parametrize(
    "model", [Model(), Model(gt.LinkingOperator), Model(measure=gt.global_unbalance)]
)
def test_an_exported_module_has_the_right_gradient(model, traced_with_gradient):
    inputs = (A.clone().requires_grad_(traced_with_gradient),)
    program = torch.export.export(model, inputs, strict=False)  # in torch 2.6 not yet the default
    assert_close(with_gradient(program.module()), with_gradient(model))


def test_an_exported_module_has_the_right_tangent():
    exported = torch.export.export(Model(), (A,)).module()
    with torch.autograd.forward_ad.dual_level():
        value = exported(torch.autograd.forward_ad.make_dual(A, A.flip(0)))
        tangent = torch.autograd.forward_ad.unpack_dual(value).tangent
    assert_close(tangent, (with_gradient(Model())[1] * A.flip(0)).sum())


@pytest.fixture
def used_backends(monkeypatch):
    names, load = set(), backends.load_backend
    monkeypatch.setattr(backends, "load_backend", lambda name: names.add(name) or load(name))
    return names


@pytest.mark.parametrize(("traced", "running"), [("torch", "numba"), ("numba", "torch")])
def test_an_exported_module_uses_the_back_end_of_the_call(traced, running, used_backends):
    with gt.use_backend(traced):
        exported = torch.export.export(Model(), (A,)).module()
    used_backends.clear()
    with gt.use_backend(running):
        with_gradient(exported)
    assert used_backends == {running}


def test_a_program_that_was_saved_on_cuda_with_its_back_end_runs_on_numba(used_backends):
    a = A.clone().requires_grad_()
    torch.ops.gemini_torch.linking_matrix(a, None, 0.0, "triton").sum().backward()
    assert used_backends == {"numba"}


def test_a_saved_program_loads_after_importing_the_package(tmp_path):
    torch.export.save(torch.export.export(Model(), (A,)), tmp_path / "model.pt2")
    script = f"""
import sys, gemini_torch
assert "torch" not in sys.modules
import torch
a = torch.tensor({A.tolist()}, dtype=torch.float64, requires_grad=True)
torch.export.load(sys.argv[1]).module()(a).backward()
assert abs(a.grad.norm() - {with_gradient(Model())[1].norm().item()}) < 1e-9
"""
    run(script, tmp_path / "model.pt2")


def test_the_score_compiles_whole_when_it_is_imported_late():
    run("""
import torch
from gemini_torch.linking import linking_matrix
lam = torch.compile(linking_matrix, fullgraph=True, backend="eager")(torch.rand(6, 2, 3))
from gemini_torch.spectral import unbalance_score
torch.compile(unbalance_score, fullgraph=True, backend="eager")(lam.requires_grad_(), False)
""")

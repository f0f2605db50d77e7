"""Every Triton kernel builds for real GPUs, from the arguments of real calls. That needs no GPU."""

import itertools
import re
import subprocess
from types import SimpleNamespace

import pytest
import torch

from gemini_torch.linking.backends.comparison import METHODS, Variant, hard_cases
from gemini_torch.linking.pairs import Pairs

triton = pytest.importorskip("triton", "3.7")

from triton.backends.compiler import GPUTarget  # noqa: E402

from gemini_torch.linking.backends.triton import launching, triton_backend  # noqa: E402

compiles = pytest.mark.skipif(triton.knobs.runtime.interpret, reason="TRITON_INTERPRET is set")


def builds():
    """A build takes seconds, so most of each kernel's eight are left to the thorough run."""
    for case in itertools.product(METHODS, ("float32", "float64"), (0.0, 0.1), (80, 90)):
        usual = case[1:] in [("float32", 0.0, 80), ("float32", 0.1, 90)]
        usual |= case[0].startswith("matrix") and case[1:] == ("float64", 0.0, 90)
        yield pytest.param(*case, marks=() if usual else pytest.mark.thorough)


def build(monkeypatch, method, pairs, architecture, held=triton_backend.MOST_HELD):
    """The binary that Triton would launch on such a card."""
    card = SimpleNamespace(
        get_current_device=lambda: architecture,
        get_current_stream=lambda _: 0,
        get_current_target=lambda: GPUTarget("cuda", architecture, triton_backend.WARP),
    )
    built, tile = [], triton_backend.tile_shape

    def compile_only(entry, device, grid, *args, **constants):
        constants |= {"HELD": held} if "HELD" in constants else {}
        built.append(entry.warmup(*args, grid=grid, **constants, **launching.OPTIONS))

    monkeypatch.setattr(triton.runtime.driver, "_active", card)
    monkeypatch.setattr(triton_backend, "launch", compile_only)
    monkeypatch.setattr(triton_backend, "tile_shape", lambda _, *rest: tile("cuda", *rest))
    METHODS[method](triton_backend.TritonBackend(), pairs, 4)
    return built[0]


def test_every_kernel_is_compared_and_built():
    assert {name for name in vars(triton_backend.TritonBackend) if name[0] != "_"} == set(METHODS)


@compiles
@pytest.mark.parametrize(("method", "precision", "softening", "architecture"), list(builds()))
def test_builds_and_in_float32_does_not_spill(
    method, precision, softening, architecture, monkeypatch, tmp_path
):
    pairs = hard_cases(Variant(method, getattr(torch, precision), softening > 0))[0]
    built = build(monkeypatch, method, pairs, architecture)
    (tmp_path / "kernel.cubin").write_bytes(built.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", tmp_path / "kernel.cubin"]
    usage = dict(re.findall(r"(\w+):(\d+)", subprocess.check_output(command, text=True)))
    print(method, precision, softening, architecture, usage)
    assert f".target sm_{architecture}" in built.asm["ptx"]
    assert int(usage["REG"]) > 0
    assert not re.search(r"\s(atom|red|mma|wgmma)\.", built.asm["ptx"])  # repeatable, and no TF32
    if precision == "float32":
        assert (usage["STACK"], usage["LOCAL"]) == ("0", "0")


@compiles
@pytest.mark.parametrize("method", ["matrix", "row_statistics"])
def test_builds_for_listed_pairs_and_a_single_result(method, monkeypatch):
    pairs = Pairs.of_sets(*torch.ones(2, 5, 1, 2, 3))
    assert build(monkeypatch, method, pairs, 80, held=1).asm["cubin"]


@compiles
def test_a_slice_that_is_not_aligned_gets_the_same_binary(monkeypatch):
    segments = torch.ones(9, 2, 3)
    assert segments[1:].data_ptr() % 16
    hashes = {
        build(monkeypatch, "matrix", Pairs.of_sets(part, None), 80).hash
        for part in (segments[:8], segments[1:])
    }
    assert len(hashes) == 1

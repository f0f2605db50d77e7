"""Whatever happens to the files of compiled kernels, the results stay right."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys

import numba
import pytest
import torch
from torch.testing import assert_close

import gemini_torch as gt
from tests.geometry import random_segments

# As in the real kernels, None and a number are two signatures with different code.
SOURCE = """
from gemini_torch.linking.backends.cpu.simd.runtime import kernel

@kernel
def shifted(x, shift):
    if shift is None:
        return x
    return x + shift
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it, with its cache in a named folder."""
    (tmp_path / "toy.py").write_text(SOURCE)

    def fresh_kernel(folder):
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / folder))
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / folder))
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        monkeypatch.setitem(sys.modules, "toy", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.shifted

    return fresh_kernel


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_a_second_process_loads_what_the_first_compiled(start):
    start("cache")(1.0, 2.0)
    again = start("cache")
    assert again(1.0, 2.0) == 3
    assert again.stats.cache_hits and not again.stats.cache_misses


def test_no_mix_of_two_caches_gives_the_code_of_another_signature(start, tmp_path):
    start("plain")(1.0, None)
    start("shifted")(1.0, 2.0)
    for number, file in enumerate(files(tmp_path / "shifted")):
        mixed = shutil.copytree(tmp_path / "plain", tmp_path / f"mixed{number}")
        shutil.copy(file, mixed / file.relative_to(tmp_path / "shifted"))
        kernel = start(mixed.name)
        assert (kernel(1.0, 2.0), kernel(1.0, None)) == (3, 1)


def test_a_file_under_the_name_of_another_is_not_loaded(start, tmp_path):
    kernel = start("cache")
    kernel(1.0, None), kernel(1.0, 2.0)
    first, second = files(tmp_path / "cache")[:2]
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1]), second.write_bytes(contents[0])
    kernel = start("cache")
    assert (kernel(1.0, 2.0), kernel(1.0, None)) == (3, 1)


def test_different_processors_keep_their_own_code_in_one_folder(start, monkeypatch):
    start("cache")(1.0, 2.0)
    kernel = start("cache")
    with monkeypatch.context() as patch:
        patch.setattr(type(kernel.targetctx.codegen()), "magic_tuple", lambda _: ("another", "cpu"))
        kernel(1.0, 2.0)
    assert not kernel.stats.cache_hits
    kernel = start("cache")
    assert kernel(1.0, 2.0) == 3 and kernel.stats.cache_hits


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:-200] + bytes([content[-200] ^ 1]) + content[-199:],
    ],
    ids=["empty", "cut short", "zeros", "one bit"],
)
def test_a_damaged_file_is_a_miss_and_is_replaced(start, tmp_path, damage):
    start("cache")(1.0, 2.0)
    for file in files(tmp_path / "cache"):
        file.write_bytes(damage(file.read_bytes()))
    for hit in False, True:
        kernel = start("cache")
        assert kernel(1.0, 2.0) == 3
        assert bool(kernel.stats.cache_hits) == hit


@pytest.mark.thorough
def test_eight_processes_that_compile_at_once_and_those_after_them_are_right(tmp_path):
    segments = random_segments(5)
    script = f"""
import sys, torch, gemini_torch as gt
segments = torch.tensor({segments.tolist()}, dtype=getattr(torch, sys.argv[1]))
print(gt.linking_matrix(segments, softening=float(sys.argv[2])).tolist())
"""
    cases = [(dtype, softening) for dtype in ("float32", "float64") for softening in (0, 0.5)]
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    for together in cases * 2, cases:
        command = sys.executable, "-c", script
        running = [subprocess.Popen([*command, *map(str, case)], **options) for case in together]
        printed = [process.communicate()[0] for process in running]
        for (_, softening), output in zip(together, printed, strict=True):
            with gt.use_backend("torch"):
                wanted = gt.linking_matrix(segments, softening=softening)
            assert_close(torch.tensor(json.loads(output)), wanted.float(), rtol=0, atol=1e-5)

"""Threads, forks, the disk cache and what an import loads."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
import torch
from numba.core import caching
from torch.testing import assert_close

import gemini_torch as gt
from gemini_torch.linking.backends.cpu import matrix_kernels as kernels
from gemini_torch.linking.backends.cpu import threads
from gemini_torch.linking.backends.cpu.simd import runtime
from tests.geometry import random_segments

SEGMENTS = random_segments(1100, spread=4)


@pytest.fixture(autouse=True)
def restore_threads():
    before = torch.get_num_threads()
    yield
    torch.set_num_threads(before)


def score_and_gradient(build=gt.linking_matrix):
    a = SEGMENTS.clone().requires_grad_()
    score = gt.unbalance_score(build(a[:600], a[600:]))
    return score.detach(), torch.autograd.grad(score, a)[0]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_obeys_set_num_threads(monkeypatch, count):
    seen, together, matrix = set(), threading.Barrier(count, timeout=60), kernels.matrix

    def spy(*args):
        seen.add(threading.get_ident())
        together.wait()
        matrix(*args)

    monkeypatch.setattr(kernels, "matrix", spy)
    torch.set_num_threads(count)
    gt.linking_matrix(SEGMENTS)
    assert len(seen) == count


@pytest.mark.parametrize("build", [gt.linking_matrix, gt.LinkingOperator])
def test_results_do_not_depend_on_the_thread_count(build):
    torch.set_num_threads(1)
    expected = score_and_gradient(build)
    torch.set_num_threads(2)
    assert_close(score_and_gradient(build), expected)


def test_callers_on_several_threads():
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: score_and_gradient(), range(3)))
    assert_close(results, [score_and_gradient()] * 3)


def test_an_error_in_any_part_reaches_the_caller():
    torch.set_num_threads(2)
    with pytest.raises(ZeroDivisionError):
        threads.run_parts([lambda: None, lambda: 1 / 0])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_survive_a_fork():
    torch.set_num_threads(2)
    expected = gt.linking_matrix(SEGMENTS).numpy()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(int((gt.linking_matrix(SEGMENTS).numpy() != expected).any()))
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")
@pytest.mark.parametrize(
    ("before", "fork"),
    [
        ("import gemini_torch", "os.wait() if os.fork() else (child(), os._exit(0))"),
        ("", "multiprocessing.get_context('fork').Process(target=child).start()"),
    ],
    ids=["imported before the fork", "imported after it"],
)
def test_a_fork_is_noticed_where_the_process_flags_read_as_zero(before, fork):
    script = f"""
import multiprocessing, os, pathlib, torch
read = pathlib.Path.read_text
hidden = lambda path: str(path) == "/proc/self/stat"
pathlib.Path.read_text = lambda p, *a, **k: "1 (x) R 0 0 0 0 0 0" if hidden(p) else read(p, *a, **k)
{before}
def child():
    from gemini_torch.linking.backends.cpu import threads
    print("own threads" if threads._openmp_team() is None else "OpenMP", flush=True)
{fork}
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "own threads\n", result.stderr


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert runtime.kernel(lambda x: x + 1)(1) == 2
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert runtime.kernel(lambda x: x + 2)(1) == 3


def test_a_helper_is_compiled_once_for_all_constants():
    double = runtime.inlined(lambda x: 2 * x)
    assert numba.njit(lambda: double(1) + double(2))() == 6
    assert len(double.signatures) == 1


def test_a_new_process_imports_little_and_finds_the_cache():
    gt.linking_matrix(SEGMENTS)
    script = """
import sys, torch, gemini_torch as gt
heavy = {"torch_geometric", "lightning", "matplotlib", "plotly", "pyarrow", "networkx", "numba"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
gt.linking_matrix(torch.rand(3, 2, 3, dtype=torch.float64))
from gemini_torch.linking.backends.cpu import matrix_kernels as kernels
assert kernels.matrix.stats.cache_hits and not kernels.matrix.stats.cache_misses
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

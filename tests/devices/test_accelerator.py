"""The library on a pretended accelerator, and with another device as torch's default."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from tests.devices.workloads import ANALYSES, WORKLOADS


def test_counts_on_cuda_and_results_on_a_device_without_float64():
    pytest.importorskip("triton", "3.7")
    command = [sys.executable, "-m", "tests.devices.on_simulation"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["without float64"] == dict.fromkeys(WORKLOADS | ANALYSES)
    assert report["with float64"] == dict.fromkeys([*ANALYSES, "export"])

    launches, syncs = (
        {name: sum(counts[kind].values()) for name, counts in report["counts"].items()}
        for kind in ("launches", "syncs")
    )
    assert report["counts"]["Λ"]["launches"]["triton matrix"] == 1
    assert launches["Λ"] <= 10
    assert launches["Λ with backward"] <= 25
    assert syncs["Λ"] == syncs["Λ with backward"] == 0
    assert launches["features of 3 graphs"] == launches["features of 64 graphs"] <= 150
    assert 0 < syncs["score"] <= 10
    assert "linalg_qr" not in report["counts"]["scores of 64 graphs"]["launches"]


@pytest.mark.parametrize("name", WORKLOADS | ANALYSES)
def test_the_default_device_does_not_matter(name):
    workload = (WORKLOADS | ANALYSES)[name]
    with torch.device("meta"):
        found = workload("cpu")
    assert_close(found, workload("cpu"), rtol=0, atol=0)


def test_operators_are_kept_out_of_cuda_graphs():
    names = [name for name in torch._C._dispatch_get_all_op_names() if "gemini_torch::" in name]
    assert len(names) >= 3
    for name in names:
        operator = getattr(torch.ops.gemini_torch, name.partition("::")[2]).default
        assert torch.Tag.cudagraph_unsafe in operator.tags

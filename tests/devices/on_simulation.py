"""Runs the workloads on the pretended accelerator, and prints what it found as JSON."""

import json
import traceback
import warnings

import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import _disable_current_modes

import gemini_torch as gt
from gemini_torch import transforms
from gemini_torch.linking import backends, devices
from tests.devices.simulation import DEVICE, Accelerator, on_host
from tests.devices.workloads import ANALYSES, WORKLOADS, graphs, sticks


def problems(workloads, limited):
    """For each workload, None if it gives the CPU's results, and otherwise what went wrong."""
    devices.LIMITED.update([DEVICE.type] * limited)
    found = dict.fromkeys(workloads)
    for name, workload in workloads.items():
        try:
            with Accelerator(limited):
                results = workload(DEVICE)
            assert name in ANALYSES or all(x.device == DEVICE for x in results)
            for x, y in zip(on_host(results), workload("cpu"), strict=True):
                assert_close(x, y, rtol=0, atol=1e-7 + 5e-3 * float(y.abs().max()))
        except Exception:
            found[name] = traceback.format_exc()
    devices.LIMITED.discard(DEVICE.type)
    return found


def exported_on_the_cpu(device):
    class Matrix(torch.nn.Module):
        def forward(self, segments):
            return gt.linking_matrix(segments)

    with _disable_current_modes():
        program = torch.export.export(Matrix(), (sticks(9),)).module()
    return [program(sticks(9).to(device))]


def counts():
    """The launches and syncs of whole public calls, with Triton's kernels interpreted."""
    from gemini_torch.linking.backends.triton import triton_backend

    entry, launch, mode = backends.BACKENDS["triton"], triton_backend.launch, Accelerator()
    backends.BACKENDS["triton"] = entry._replace(devices=(DEVICE.type,), guarded=False)
    backends.backends_serving.cache_clear()

    def counted(kernel, device, grid, *args, **constants):
        assert all(x.device == DEVICE for x in args if isinstance(x, torch.Tensor))
        mode.launches[f"triton {kernel.fn.__name__}"] += 1
        launch(kernel, device, grid, *on_host(args), **constants)

    def count(call, *inputs):
        with mode:
            inputs = [x.to(DEVICE) for x in inputs]
            mode.launches.clear(), mode.syncs.clear()
            call(*inputs)
        return {"launches": dict(mode.launches), "syncs": dict(mode.syncs)}

    def backward(function):
        return lambda *xs: function(*(x.requires_grad_() for x in xs)).sum().backward()

    def features(batch):
        batch.pos.requires_grad_()
        transforms.LinkingFeatures([1, 2])(batch).edge_linking.sum().backward()

    triton_backend.launch = counted
    # The calls on Λ are the same at every size, so the slow interpreter gets a small one. The
    # solver's are not, and it gets the full Λ from the CPU.
    large = gt.linking_matrix(*sticks(2, 2000))
    many = gt.linking_matrix(sticks(64, 300))

    def scores(lam):
        with gt.use_backend("torch"):
            found = gt.unbalance_score(lam, bipartite=False)
        with _disable_current_modes():
            assert_close(on_host(found), gt.unbalance_score(many, bipartite=False))

    return {
        "Λ": count(gt.linking_matrix, *sticks(2, 50)),
        "Λ with backward": count(backward(gt.linking_matrix), *sticks(2, 50)),
        "features of 3 graphs": count(features, graphs(12, 30, 7)),
        "features of 64 graphs": count(features, graphs(*[5, 16, 9, 12] * 16)),
        "score": count(backward(gt.unbalance_score), large),
        "scores of 64 graphs": count(scores, many),
    }


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    with torch.autograd.set_multithreading_enabled(False):
        report = {
            "without float64": problems(WORKLOADS | ANALYSES, limited=True),
            "with float64": problems(ANALYSES | {"export": exported_on_the_cpu}, limited=False),
            "counts": counts(),
        }
    print(json.dumps(report, indent=1))

"""``gemini-linking check``: what is installed, and whether each back end is right and how fast."""

import argparse
import importlib.metadata
import platform
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import torch

PACKAGES = "gemini-linking", "torch", "triton", "numba", "numpy", "torch-geometric", "lightning"
# Compiling takes seconds for each kernel, so without --all only these are compared.
COMMON = "matrix", "matrix_gradient"
SECONDS = 0.3  # for which a timing is repeated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="check only this one, such as cuda:1 (default: each)")
    parser.add_argument(
        "--all",
        action="store_true",
        help="compare every variant of every kernel, in float32 and float64, which "
        "first takes minutes to compile (default: Λ and its gradient in float32)",
    )
    parser.add_argument(
        "--edges", type=int, default=2000, help="of each network in the timings (default: 2000)"
    )


def run(args: argparse.Namespace) -> None:
    from gemini_torch.linking.backends import backends_serving

    if args.edges < 1:
        raise ValueError(f"--edges must be at least 1, got {args.edges}")
    devices = _devices(args.device)
    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(", ".join(f"{name} {_version(name)}" for name in PACKAGES))
    failed = []
    for device in devices:
        print(f"\n{device}: {_describe(device)}")
        for place, name in enumerate(backends_serving(device.type)):
            label = f"  {name}{'' if place else ' (default)'}:"
            if name == "triton" and device.type == "cpu":
                print(label, "only interpreted here, for tests")
                continue
            try:
                print(label, _compare(name, device, args.all), flush=True)
                print("   ", _timings(name, device, args.edges), flush=True)
            except Exception as error:
                print(label, f"FAILED, {type(error).__name__}: {error}", flush=True)
                failed.append(f"{name} on {device}")
    if failed:
        raise ValueError(f"not every back end works: {', '.join(failed)}")


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _devices(chosen: str | None) -> list["torch.device"]:
    import torch

    found = ["cpu"]
    if torch.accelerator.is_available() and (kind := torch.accelerator.current_accelerator()):
        found += [f"{kind.type}:{index}" for index in range(torch.accelerator.device_count())]
    names = [name for name in found if chosen in (None, name, name.partition(":")[0])]
    if not names:
        raise ValueError(f"--device must be one of {', '.join(found)}, got {chosen!r}")
    return [torch.device(name) for name in names]


def _describe(device: "torch.device") -> str:
    import torch

    if device.type == "cpu":
        return f"{torch.backends.cpu.get_cpu_capability()}, threads: {torch.get_num_threads()}"
    if device.type != "cuda":
        return "served by plain torch"
    card = torch.cuda.get_device_properties(device)
    toolkit = f"ROCm {torch.version.hip}" if torch.version.hip else f"CUDA {torch.version.cuda}"
    return f"{card.name}, sm_{card.major}{card.minor}, {card.total_memory / 1e9:.0f} GB, {toolkit}"


def _compare(name: str, device: "torch.device", everything: bool) -> str:
    import torch

    from gemini_torch.linking.backends import import_backend
    from gemini_torch.linking.backends.comparison import (
        METHODS,
        Variant,
        all_variants,
        require_agreement,
    )
    from gemini_torch.linking.devices import precise_dtype

    backend, found = import_backend(name), []
    if name == "torch" and device.type == "cpu":
        return "the reference"
    for dtype in dict.fromkeys(
        [torch.float32, precise_dtype(device) if everything else torch.float32]
    ):
        variants = [Variant(method, dtype) for method in COMMON]
        if everything:
            variants = [variant for method in METHODS for variant in all_variants(method, dtype)]
        error = max(require_agreement(backend, variant, device) for variant in variants)
        found.append(f"{error:.0e} in {str(dtype).removeprefix('torch.')}")
    return f"{len(variants)} kernels agree with the reference, to {' and '.join(found)}"


def _timings(name: str, device: "torch.device", edges: int) -> str:
    import torch

    import gemini_torch as gt

    generator = torch.Generator().manual_seed(0)
    noise = torch.rand(2, edges, 2, 3, generator=generator, device="cpu", dtype=torch.float32)
    sticks = (noise.cumsum(2) + noise[:, :, :1] * edges ** (1 / 3)).to(device).requires_grad_()
    tasks: dict[str, Callable[[], object]] = {
        "Λ": lambda: gt.linking_matrix(*sticks.detach()),
        "with backward": lambda: torch.autograd.grad(gt.linking_matrix(*sticks).sum(), sticks),
        "score with backward": lambda: torch.autograd.grad(
            gt.unbalance_score(gt.linking_matrix(*sticks), bipartite=True), sticks
        ),
    }
    with gt.use_backend(name):
        times = [f"{task} {1e3 * _best_time(call, device):.3g} ms" for task, call in tasks.items()]
    return f"{edges} × {edges} in float32: {', '.join(times)}"


def _best_time(call: Callable[[], object], device: "torch.device") -> float:
    import torch

    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < SECONDS and len(times) < 20):
        start = time.perf_counter()
        call()
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        times.append(time.perf_counter() - start)
    return min(times[1:])  # the first compiles

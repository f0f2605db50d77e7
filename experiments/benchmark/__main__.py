"""Run the benchmark and print it as Markdown. Each section is a module with ``rows()``."""

import argparse
import importlib
import platform
from importlib.metadata import version
from pathlib import Path

import psutil
import torch

from experiments.benchmark.measure import Row

QUICK = [
    "core",
    "whole_network",
    "sizes",
    "transforms",
    "batches",
    "everyday",
    "links",
    "peers",
    "sweep",
    "startup",
]
LARGE = ["scaling", "reading", "matrix_free", "tolerance", "brain", "survey"]


def describe_machine() -> str:
    """The hardware and the versions that the figures belong to."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("torch", "numba"))
    return (
        f"{names[0] if names else platform.machine()}, {torch.get_num_threads()} threads, "
        f"{torch.backends.cpu.get_cpu_capability()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, {libraries}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(QUICK + LARGE)}")
    parser.add_argument("--all", action="store_true", help=f"also run {', '.join(LARGE)}")
    args = parser.parse_args()
    if unknown := set(args.sections) - {*QUICK, *LARGE}:
        parser.error(f"no section {', '.join(sorted(unknown))}")
    print(describe_machine())
    for name in args.sections or QUICK + LARGE * args.all:
        section = importlib.import_module(f"experiments.benchmark.{name}")
        print(f"\n### {(section.__doc__ or name).splitlines()[0].rstrip('.')}\n")
        titles = [name.replace("_", "-").capitalize() for name in Row._fields]
        table = [getattr(section, "COLUMNS", titles), *section.rows()]
        columns = [column for column in zip(*table, strict=True) if any(column[1:])]
        lines = ["| " + " | ".join(row) + " |" for row in zip(*columns, strict=True)]
        print(*lines[:1], "|---" * len(columns) + "|", *lines[1:], sep="\n", flush=True)


if __name__ == "__main__":
    main()

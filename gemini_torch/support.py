"""What every layer needs: atomic files, progress bars, optional dependencies and fork detection."""

import importlib
import itertools
import multiprocessing
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypeVar

Item = TypeVar("Item")
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, in the process flags of Linux
_forks: list[None] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(None))


def may_be_forked() -> bool:
    """Whether this process may be a fork of another, and so lack the threads that it remembers.

    Python reports the forks that follow our import, and Linux also those before it. Some sandboxes
    give 0 for all of Linux's flags, and there any child of ``multiprocessing`` counts as a fork.
    """
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
    except OSError:
        return True
    if _forks or flags & _FORKED_WITHOUT_EXEC:
        return True
    return flags == 0 and multiprocessing.parent_process() is not None


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces ``target`` only if the block succeeds.

    The scratch path keeps the suffix, because many writers choose their format by it.
    """
    target = Path(target)
    if target.is_dir():
        raise IsADirectoryError(f"{target}: is a folder, but a file name is needed")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module}, which is not installed: run "
            f"pip install '.[{extra}]' in your clone of gemini-linking, or pip install {module}"
        ) from error


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """Iterate, with a bar on stderr once two seconds have passed. ``TQDM_DISABLE=1`` hides it."""
    from tqdm import tqdm

    interval = 0.5 if sys.stderr.isatty() else 5  # a log keeps every update
    return tqdm(items, description, total, leave=False, delay=2, mininterval=interval)


def warn_if_long(seconds: float, work: str, advice: str, limit: float = 3600) -> None:
    """Warn if some ``work`` is expected to take more than ``limit`` seconds."""
    if seconds > limit:
        hours = seconds / 3600
        span = f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:,.0f} days"
        span = span if hours > 1 else f"{hours * 60:.0f} minutes"
        warnings.warn(f"{work} will take roughly {span}: {advice}", stacklevel=3)


def counted(step: Callable[[Item], Item], description: str) -> Callable[[Item], Item]:
    """``step``, with its calls counted by ``progress``: for a loop that a solver runs."""
    ticks = iter(progress(itertools.count(), description))

    def call(argument: Item) -> Item:
        next(ticks)
        return step(argument)

    return call

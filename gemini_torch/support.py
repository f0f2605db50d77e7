"""What every layer needs: atomic output files, progress bars and optional dependencies."""

import importlib
import itertools
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TypeVar

Item = TypeVar("Item")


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


def counted(step: Callable[[Item], Item], description: str) -> Callable[[Item], Item]:
    """``step``, with its calls counted by ``progress``: for a loop that a solver runs."""
    ticks = iter(progress(itertools.count(), description))

    def call(argument: Item) -> Item:
        next(ticks)
        return step(argument)

    return call

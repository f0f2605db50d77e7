"""Running kernels on several cores.

After each operation torch's OpenMP threads spin for some milliseconds, and threads of our own would
have to share the cores with them. So where it is safe we hand our work to those same threads. It is
not safe after a fork, which GNU OpenMP does not survive; that also rules out numba's `parallel`.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import torch

from gemini_torch.support import may_be_forked

# Waking a thread takes about as long as computing this many pairs.
PAIRS_PER_THREAD = 100_000
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
Team = Callable[[Callable[[], None], int], None]


def thread_count(pairs: int, tasks: int) -> int:
    """How many threads a job of this size deserves, within ``torch.get_num_threads()``."""
    return max(1, min(torch.get_num_threads(), tasks, pairs // PAIRS_PER_THREAD))


def run_parts(parts: Sequence[Callable[[], None]]) -> None:
    """Call all ``parts``, at the same time if they release the GIL."""
    waiting = iter(parts)
    errors: list[BaseException] = []

    def take_parts() -> None:
        try:
            for part in waiting:
                part()
        except BaseException as error:  # it cannot travel through C
            errors.append(error)

    if len(parts) > 1:
        _team(os.getpid())(take_parts, len(parts))
    take_parts()
    if errors:
        raise errors[0]


@cache
def _team(process: int) -> Team:
    """Chosen once per process id, because a forked child has none of its parent's threads."""
    return _openmp_team() or _own_team()


def _openmp_team() -> Team | None:
    if may_be_forked():
        return None
    try:
        # A look-up through torch's library finds the OpenMP runtime that torch itself uses.
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    # Always the whole team: a smaller one would make the runtime retire the other threads.
    return lambda work, _: parallel(_Callback(lambda _: work()), None, torch.get_num_threads(), 0)


def _own_team() -> Team:
    pool = ThreadPoolExecutor(max_workers=1024, thread_name_prefix="gemini")

    def run(work: Callable[[], None], threads: int) -> None:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        wait(others)

    return run

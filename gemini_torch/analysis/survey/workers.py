"""Where zones are scored: in this process, in local ones, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol

from tqdm import tqdm

from gemini_torch.analysis.survey.scoring import Outcomes
from gemini_torch.support import import_extra

Job = Callable[[], Outcomes]
Pending = futures.Future[Outcomes]
CONNECT_SECONDS = 20
POLL_SECONDS = 2
DIED = "its worker died each time, perhaps for lack of memory"


class Workers(Protocol):
    def slots(self) -> int:
        """How many jobs to have under way."""

    def submit(self, job: Job) -> Pending: ...

    def result(self, pending: Pending) -> Outcomes | None:
        """``None`` if the job's worker died."""

    def close(self) -> None: ...


def distribute(
    workers: Workers, batches: Iterable[list[int]], make_job: Callable[[list[int]], Job]
) -> Iterator[Outcomes]:
    """Yield the outcomes of batches of zones as they finish.

    A job is made only when there is room for it, so the network is never held twice. A worker that
    dies may take several jobs with it. Their zones are tried again at the end, each with no other
    under way, so that only a zone that kills on its own has failed.
    """
    waiting, running = deque(batches), dict[Pending, list[int]]()
    suspects = list[int]()
    while waiting or running:
        while waiting and len(running) < workers.slots():
            batch = waiting.popleft()
            running[workers.submit(make_job(batch))] = batch
        for pending in _finished(workers, running):
            batch = running.pop(pending)
            if (outcomes := workers.result(pending)) is None:
                suspects += batch
            else:
                yield outcomes
    for zone in suspects:
        pending = workers.submit(make_job([zone]))
        while not _finished(workers, [pending]):
            pass
        outcomes = workers.result(pending)
        yield {zone: DIED} if outcomes is None else outcomes


def _finished(workers: Workers, running: Iterable[Pending]) -> set[Pending]:
    done = futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done
    if not done:
        workers.slots()  # it tells the user if no worker is left
    return done


class ThisProcess:
    def slots(self) -> int:
        return 1

    def submit(self, job: Job) -> Pending:
        pending = Pending()
        pending.set_result(job())
        return pending

    def result(self, pending: Pending) -> Outcomes:
        return pending.result()

    def close(self) -> None:
        pass


class LocalProcesses:
    """A pool of one for each process, since a shared pool fails all its jobs when one dies."""

    def __init__(self, count: int) -> None:
        self.count, self.idle = count, [_one_process() for _ in range(count)]
        self.busy: dict[Pending, futures.ProcessPoolExecutor] = {}
        try:
            for started in [pool.submit(int) for pool in self.idle]:
                started.result()
        except BrokenProcessPool:
            self.close()
            raise ChildProcessError(
                "the worker processes could not start: in a script, run the survey under "
                "`if __name__ == '__main__':`, or pass workers=1"
            ) from None

    def slots(self) -> int:
        return self.count

    def submit(self, job: Job) -> Pending:
        while True:
            pool = self.idle.pop() if self.idle else _one_process()
            try:
                self.busy[pending := pool.submit(job)] = pool
                return pending
            except BrokenProcessPool:
                pool.shutdown()

    def result(self, pending: Pending) -> Outcomes | None:
        self.idle.append(self.busy.pop(pending))
        return None if isinstance(pending.exception(), BrokenProcessPool) else pending.result()

    def close(self) -> None:
        for pool in *self.idle, *self.busy.values():
            # They hold nothing to save, and a large zone could keep us waiting for long.
            for process in list(pool._processes.values()):
                process.kill()
            pool.shutdown()


def _one_process() -> futures.ProcessPoolExecutor:
    # A fork would inherit OpenMP's threads as dead ones, and the whole network besides.
    return futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    tqdm.set_lock(threading.RLock())  # its own lock is a semaphore, which a kill would leak
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


class DaskCluster:
    """An existing cluster, which is left running. Workers may come and go."""

    def __init__(self, address: str) -> None:
        self.address, self.dask = address, import_extra("distributed", "dask")
        try:
            self.client = self.dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
        self.executor = self.client.get_executor(pure=False)
        self.started: dict[Pending, str] = {}
        self.threads, self.counted_at = -1, -float("inf")

    def slots(self) -> int:
        if time.monotonic() - self.counted_at > POLL_SECONDS:
            try:
                threads = sum(self.client.nthreads().values())
            except Exception as error:
                raise self._stopped(error) from error
            if not threads and self.threads:
                warnings.warn(f"waiting for a worker to join {self.address}", stacklevel=2)
            self.threads, self.counted_at = threads, time.monotonic()
        return max(1, 2 * self.threads)  # one job at work on each thread, and one on its way

    def submit(self, job: Job) -> Pending:
        event = f"gemini-started-{uuid.uuid4().hex}"
        try:
            self.started[pending := self.executor.submit(_only_once, job, event)] = event
            return pending
        except Exception as error:
            raise self._stopped(error) from error

    def result(self, pending: Pending) -> Outcomes | None:
        try:
            if not pending.cancelled():
                self.dask.Event(self.started.pop(pending), self.client).clear()
            return pending.result()
        except self.dask.KilledWorker:
            return None
        except Exception as error:  # a zone's own errors are outcomes, so this is the cluster's
            raise self._stopped(error) from error

    def close(self) -> None:
        # Closing during an attempt to reconnect logs a traceback, and the loss is already reported.
        logger = logging.getLogger("distributed.client")
        disabled, logger.disabled = logger.disabled, True
        try:
            self.client.close()
        finally:
            logger.disabled = disabled

    def _stopped(self, error: Exception) -> ConnectionError:
        return ConnectionError(
            f"the Dask cluster at {self.address} cannot go on ({error!r}). "
            "Check that it is running, with gemini-linking installed for the scheduler and every "
            "worker, then run again to resume"
        )


def _only_once(job: Job, event: str) -> Outcomes | None:
    """Dask would pass a job that has killed its worker to the next, and to the next."""
    from distributed import Event

    started = Event(event)
    if started.is_set():
        return None
    started.set()
    return job()

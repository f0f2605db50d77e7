"""A worker that also serves others is left as it was found."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import torch

from gemini_torch.analysis.survey import scoring
from gemini_torch.spectral import ConvergenceWarning


def test_overlapping_jobs_put_threads_and_filters_back(monkeypatch):
    entered, may_leave = ([threading.Event() for _ in range(2)] for _ in range(2))

    def score(zone, _):
        entered[zone.number].set()
        may_leave[zone.number].wait(60)
        warnings.warn(f"on {torch.get_num_threads()} thread", ConvergenceWarning, stacklevel=1)

    def job(number):
        return scoring.score_zones([SimpleNamespace(number=number)], None), torch.get_num_threads()

    monkeypatch.setattr(scoring, "_score", score)
    warnings.simplefilter("ignore")
    filters, threads = list(warnings.filters), torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with ThreadPoolExecutor(2) as pool:
            jobs = []
            for number in range(2):
                jobs.append(pool.submit(job, number))
                entered[number].wait(60)
            for number in range(2):  # the first to come is the first to leave
                may_leave[number].set()
                assert jobs[number].result() == ({number: "ConvergenceWarning: on 1 thread"}, 3)
    finally:
        torch.set_num_threads(threads)
    assert warnings.filters == filters

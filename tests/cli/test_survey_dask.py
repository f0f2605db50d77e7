"""A real scheduler with two worker processes, all on loopback."""

import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import closing, contextmanager
from pathlib import Path
from types import FunctionType

import pytest

from gemini_torch.analysis.survey import journal, workers
from gemini_torch.cli.main import main
from gemini_torch.io import write_network
from gemini_torch.networks import vessel_network

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "net.csv"
    write_network(vessel_network(12_000, regions=3), path)
    return ["survey", str(path), "--threshold", "2", "--null", "SRG", "--samples", "2", "--json"]


@pytest.fixture(scope="module", autouse=True)
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gemini_torch.reports.survey_page.write_survey_report", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def local_table(command, tmp_path_factory):
    output = tmp_path_factory.mktemp("local") / "survey.csv"
    assert main([*command, "--workers=1", f"--output={output}"]) == 0
    return output.read_text()


def start_scheduler(**options):
    """It runs on a thread of this process."""
    options |= {"host": "127.0.0.1", "port": 0, "dashboard": False}
    options["dashboard_address"] = "127.0.0.1:0"  # Dask serves health checks there regardless
    return distributed.SpecCluster(scheduler={"cls": distributed.Scheduler, "options": options})


@contextmanager
def restarting_worker(cluster, folder):
    """A worker that is started again whenever it dies, as by the command ``dask worker``."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options |= {"nthreads": 2, "local_directory": str(folder), "silence_logs": 60}

    async def start():
        return await distributed.Nanny(cluster.scheduler_address, **options)

    nanny = cluster.sync(start)
    try:
        yield
    finally:
        cluster.sync(nanny.close)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = (
        "--nthreads=1 --no-nanny --no-dashboard --host=127.0.0.1 --dashboard-address=127.0.0.1:0"
    )
    with start_scheduler() as scheduler:
        address, processes = scheduler.scheduler_address, []
        try:
            for _ in range(2):
                words = [sys.executable, "-m", "distributed.cli.dask_worker", address]
                words += [*options.split(), f"--local-directory={tmp_path_factory.mktemp('dask')}"]
                processes.append(subprocess.Popen(words, stderr=subprocess.DEVNULL))
            scheduler.wait_for_workers(2, timeout=120)
            yield scheduler, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def finish(command, address, folder, capsys):
    capsys.readouterr()
    assert main([*command, f"--scheduler={address}", f"--output={folder / 'survey.csv'}"]) == 0
    return json.loads(capsys.readouterr().out), (folder / "survey.csv").read_text()


def test_the_table_is_the_local_one(command, cluster, local_table, tmp_path, capsys):
    assert finish(command, cluster[0].scheduler_address, tmp_path, capsys)[1] == local_table


def test_also_after_the_command_is_killed(command, cluster, local_table, tmp_path, capsys):
    address, saved = cluster[0].scheduler_address, tmp_path / "survey.zones"
    words = [sys.executable, "-m", "gemini_torch", *command, f"--scheduler={address}"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(words, cwd=tmp_path, env=environment) as process:
        while not (saved.exists() and saved.read_bytes().count(b"\n") > 1):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    summary, table = finish(command, address, tmp_path, capsys)
    assert 0 < summary["resumed"] < summary["zones"]
    assert table == local_table


def test_also_after_a_worker_is_killed(
    command, cluster, local_table, tmp_path, capsys, monkeypatch
):
    scheduler, processes = cluster
    add, jobs_at_kill = journal.Journal.add, []

    def add_and_kill(self, outcomes):
        if not jobs_at_kill:
            jobs_at_kill.append(
                sum(len(w.processing) for w in scheduler.scheduler.workers.values())
            )
            processes[0].kill()
        add(self, outcomes)

    monkeypatch.setattr(journal.Journal, "add", add_and_kill)
    assert finish(command, scheduler.scheduler_address, tmp_path, capsys)[1] == local_table
    assert jobs_at_kill[0] > 0 and len(scheduler.scheduler.workers) == 1


@pytest.mark.parametrize("allowed_failures", [0, 3])
def test_a_deadly_zone_takes_two_workers_and_no_other_is_blamed(
    allowed_failures, tmp_path, monkeypatch
):
    # By value, which spares each new worker the import of torch.
    by_value = FunctionType(workers._only_once.__code__, {})
    by_value.__qualname__ = "copy"
    monkeypatch.setattr(workers, "_only_once", by_value)
    deaths = tmp_path / "deaths"

    def make_job(batch):
        def job():
            time.sleep(0.2)  # so that the jobs on a worker's two threads overlap
            if 1 in batch:
                with deaths.open("a") as file:
                    file.write("x")
                os._exit(1)
            return {zone: {} for zone in batch}

        return job

    with (
        # A LocalCluster would give up for good on a worker that takes this long to restart.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        start_scheduler(allowed_failures=allowed_failures) as cluster,
        restarting_worker(cluster, tmp_path),
        closing(workers.DaskCluster(cluster.scheduler_address)) as pool,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "waiting for a worker")
        outcomes = list(workers.distribute(pool, [[0, 1], [2], [3], [4]], make_job))
    found = sorted(item for outcome in outcomes for item in outcome.items())
    assert found == [(0, {}), (1, workers.DIED), (2, {}), (3, {}), (4, {})]
    assert deaths.read_text() == "xx"


def test_an_empty_cluster_is_awaited_and_its_loss_is_an_error(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with start_scheduler() as scheduler:
        pool = workers.DaskCluster(scheduler.scheduler_address)
        with pytest.warns(UserWarning, match="waiting for a worker"):
            pool.slots()
        pending = pool.submit(dict)
    with pytest.raises(ConnectionError, match="run again to resume"):
        pool.result(pending)
    pool.close()

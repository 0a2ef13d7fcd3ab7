"""Dask clusters started by the manual's commands, on this machine's loopback only."""

import pickle
import re
import shlex
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

import rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks

distributed = pytest.importorskip("distributed")
MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")


def stop(process):
    for each in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


@pytest.fixture
def dask(tmp_path):
    """Starts the manual's `dask scheduler` or `dask worker`, on free ports."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def start(role, has_package=True):
        command = re.search(rf"^dask {role} .*", MANUAL, re.M)[0]
        assert "--host 127.0.0.1" in command and "--dashboard-address 127.0.0.1:" in command
        command = (
            command.replace("8786", str(port)).replace("8787", "0").replace("--nworkers 4", "--no-nanny")
        )
        hide = [] if has_package else ["--preload", "import sys; sys.modules['rewet_opt'] = None"]
        process = psutil.Popen(
            [sys.executable, "-m", *shlex.split(command), *hide], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        running.callback(stop, process)
        if role == "scheduler":
            distributed.Client(start.address, timeout=60, set_as_default=False).close()
        return process

    start.address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as running:
        yield start


def naps(address, *seconds):
    parallel = ro.Parallel(scheduler=address)
    return run_tasks(time.sleep, seconds, stage="", seconds_each=0.2, parallel=parallel)


@pytest.mark.slow
def test_the_manuals_cluster_is_private_gets_no_bytecode_and_names_a_late_worker(dask, monkeypatch):
    asked, run = [], distributed.Client.run
    monkeypatch.setattr(distributed.Client, "run", lambda *a, **k: asked.append(a[1]) or run(*a, **k))
    processes = [dask("scheduler"), dask("worker")]
    assert naps(dask.address, 0.2, 0.2) == [None, None]
    ports = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
    assert len(ports) >= 4 and {each.laddr.ip for each in ports} == {"127.0.0.1"}
    assert [pickle.loads(pickle.dumps(function)) for function in asked] == asked != []

    def join_late(stage, done, total):
        if done and len(processes) == 2:
            processes.append(dask("worker", has_package=False))

    with (
        ro.on_progress(join_late),
        pytest.raises(ro.InputError, match="worker tcp://.* no working rewet-opt"),
    ):
        # No chunk is left waiting: Dask could hand it to that worker, which would die before it is seen.
        naps(dask.address, 0.2, 60)


@pytest.mark.slow
def test_a_scheduler_without_the_package_is_named(dask):
    dask("scheduler", has_package=False)
    with pytest.raises(ro.InputError, match="Dask scheduler at .* has no working rewet-opt"):
        naps(dask.address, 0.2)


@pytest.mark.slow
def test_a_scheduler_that_dies_stops_the_job_with_an_error(dask):
    scheduler = dask("scheduler")
    dask("worker")

    def stop_after_the_first(stage, done, total):
        if done:
            scheduler.kill()

    with ro.on_progress(stop_after_the_first), pytest.raises(ro.SolveError, match="dropped the job"):
        naps(dask.address, 0.2, 600)

"""The parallel runner: order, failures, dead workers, interruption and checkpoints."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

from rewet_opt.errors import InputError, SolveError
from rewet_opt.parallel import runner, workers
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel
from rewet_opt.progress import on_progress, report_progress
from rewet_opt.schema import Array, Record


class Draw(Record):
    numbers: Array
    bound: float


def run(function, tasks, seconds_each=0.001, returns=object, **options):
    return runner.run_tasks(
        function,
        tasks,
        stage="Runs",
        seconds_each=seconds_each,
        parallel=Parallel(**options),
        returns=returns,
    )


def root(number):
    report_progress("Inner")
    if number < 0:
        raise InputError("is negative.", ("number",))
    if number == 13:
        raise SolveError("unlucky.")
    return number**0.5


def draw(log, seed):
    with open(log, "a") as file:  # noqa: PTH123
        file.write(f"{seed}\n")
    return Draw(numbers=[*np.random.default_rng(seed).normal(size=3), np.inf], bound=root(seed) + np.inf)


def process_id(_):
    return os.getpid()


def nested_process_ids(_):
    return [os.getpid(), *run(process_id, range(2), workers=2)]


def most_threads(_):
    return max(pool["num_threads"] for pool in threadpool_info())


def die_at_five(marker, number):
    """Kill the worker: every time, or only once if `marker` is a path."""
    if number == 5 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os._exit(1)
    return number


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as local:
        yield local.scheduler_address


@pytest.fixture(params=["here", "processes", "dask"])
def where(request):
    if request.param == "dask":
        return {"scheduler": request.getfixturevalue("scheduler")}
    return {"workers": 1 if request.param == "here" else 2}


@pytest.mark.slow
def test_outcomes_come_in_order_with_failures_in_their_place(where):
    heard = []
    with on_progress(lambda *event: heard.append(event)):
        outcomes = run(root, [4, -1, 13, *(n * n for n in range(50))], **where)
    assert outcomes == [
        2,
        Failure(cause="bad_input", message="number: is negative."),
        Failure(cause="no_solution", message="unlucky."),
        *range(50),
    ]
    assert list(outcomes.failures) == [1, 2]
    assert [(n.code, n.message[:19]) for n in outcomes.notices()] == [("failed_runs", "2 of 53 runs failed")]
    assert heard == sorted(heard)
    assert (heard[0], heard[-1]) == (("Runs", 0, 53), ("Runs", 53, 53))


def test_tasks_run_on_one_thread(where):
    assert run(most_threads, [0], **where) == [1]


def test_no_tasks(where):
    assert run(root, [], **where) == []


def test_workers_start_only_when_they_pay(monkeypatch):
    monkeypatch.setattr(runner, "cpu_count", lambda: 2)
    assert set(run(process_id, range(20))) == {os.getpid()}
    assert os.getpid() not in run(process_id, range(20), seconds_each=10)


def test_a_task_starts_no_workers_of_its_own():
    assert all(len(set(ids)) == 1 for ids in run(nested_process_ids, range(2), workers=2))


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "dask"], indirect=True)
def test_a_dead_worker_is_counted_and_costs_no_result(where, tmp_path):
    outcomes = run(partial(die_at_five, tmp_path / "died"), range(40), **where)
    assert outcomes == list(range(40))
    assert outcomes.lost_workers == 1
    assert [notice.code for notice in outcomes.notices()] == ["worker_died"]


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_alone():
    outcomes = run(partial(die_at_five, None), range(40), workers=2)
    assert outcomes[5].cause == "worker_died"
    assert outcomes.values == [n for n in range(40) if n != 5]


def test_workers_that_keep_dying_stop_the_job(monkeypatch):
    monkeypatch.setattr(runner, "MOST_DEATHS_IN_A_ROW", 0)
    with pytest.raises(SolveError, match="died in a row"):
        run(os._exit, [1] * 1000, workers=2)


@pytest.mark.slow
def test_a_programming_error_is_not_a_failed_run(where):
    with pytest.raises(TypeError):
        run(root, [1, "one"], **where)


def test_a_torn_checkpoint_resumes_with_identical_results(tmp_path):
    log, checkpoint = tmp_path / "log", tmp_path / "new" / "job.jsonl"
    job = partial(run, partial(draw, str(log)), range(10, 20), returns=Draw, checkpoint=checkpoint)
    whole = job()
    lines = checkpoint.read_bytes().splitlines(keepends=True)
    altered = lines[2].replace(b"Infinity", b"7")
    damaged = b"".join([*lines[:2], altered, b"\xff[]\n", b"[]\n", *lines[3:7], lines[7][:50]])
    checkpoint.write_bytes(b"\xef\xbb\xbf" + damaged.replace(b"\n", b"\r\n"))  # as a Windows editor saves it
    log.unlink()
    for _ in range(2):
        resumed = job()
        assert log.read_text().split() == ["11", "16", "17", "18", "19"]
        assert resumed.failures == whole.failures != {}
        for first, second in zip(whole.values, resumed.values, strict=True):
            assert (first.numbers.tolist(), first.bound) == (second.numbers.tolist(), second.bound)


def test_a_changed_job_does_not_meet_old_answers(tmp_path):
    for base in (2, 3):
        assert run(partial(power, base), [2], checkpoint=tmp_path / "job") == [base**2]


def power(base, exponent):
    return base**exponent


def test_a_checkpoint_never_overwrites_another_file(tmp_path):
    (data := tmp_path / "data.csv").write_text("time,uptake")
    for path, remedy in ((data, "Give a new name"), (tmp_path, "not a file"), (data / "x", "cannot write")):
        with pytest.raises(InputError, match=remedy):
            run(root, [1], checkpoint=path)
    assert data.read_text() == "time,uptake"


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 10**6}, {"workers": 2, "scheduler": "x"}])
def test_wrong_options_are_refused(options):
    with pytest.raises(InputError, match="workers"):
        Parallel(**options)


@pytest.mark.parametrize("address", ["", "cluster", "tcp://", "tcp://:1"])
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Parallel(scheduler=address)


def test_an_absent_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run(root, [1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_missing_dask_names_the_extra(monkeypatch, scheduler):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"rewet-opt\[dask\]"):
        run(root, [1], scheduler=scheduler)


UNGUARDED_SCRIPT = """
import os, sys, time
from rewet_opt.parallel.runner import Parallel
from rewet_opt.parallel.runner import run_tasks

def wait(seconds):
    time.sleep(seconds)
    return os.getpid()

try:
    parallel = Parallel(workers=2, checkpoint=sys.argv[1])
    run_tasks(wait, [0, 600, 600], stage="", seconds_each=1, parallel=parallel)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["interrupt", "kill"])
def test_workers_stop_with_their_parent(tmp_path, stop):
    if stop == "interrupt" and os.name == "nt":
        pytest.skip("Windows cannot send Ctrl-C to one group of processes")
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    checkpoint = tmp_path / "job"
    command = [sys.executable, script, checkpoint]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as parent:
        while parent.poll() is None and not (checkpoint.exists() and "value" in checkpoint.read_text()):
            time.sleep(0.1)
        worker = psutil.Process(json.loads(checkpoint.read_text().splitlines()[1])["value"])
        if stop == "kill":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
        errors = parent.communicate(timeout=60)[1]  # the pipe stays open while any worker lives
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
    if stop == "interrupt":
        assert (parent.returncode, errors) == (130, "")

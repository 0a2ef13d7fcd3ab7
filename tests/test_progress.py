"""One overall progress, and cancellation."""

import io
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.cli.console import show_progress
from rewet_opt.files.bundled import bundled
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.progress import advance, count_runs, part, report_compiler, report_progress

RAIN = [{"wet": "1 d"}, {"dry": "6 d", "saturation": 0.5}]
CONCRETE = ro.CapillaryParameters(initial_saturation=0.5)


def fractions_of(call):
    """The job's fraction each time that any stage advances."""
    seen = []
    with ro.Job() as job, ro.on_progress(lambda *_: seen.append(job.progress.fraction)):
        call()
    assert job.progress.fraction == 1 and job.progress.seconds_left == 0
    return np.array(seen)


def test_runs_on_several_meshes_make_one_progress():
    seen = fractions_of(lambda: ro.simulate(CONCRETE, [735], schedule=RAIN, accuracy=0.05))
    assert np.diff(seen).min() >= 0 and np.diff(seen).max() < 0.25 and 0.6 < seen[-1] < 1


@pytest.mark.slow
def test_a_fit_and_its_bootstrap_share_one_progress():
    problem = ro.load_problem(bundled("problems/fit-discs.toml"))
    problem = problem.replace(fit=problem.fit.replace(bootstrap=20))
    seen = fractions_of(lambda: ro.fit(problem, parallel=ro.Parallel(workers=1)))
    assert np.diff(seen).min() >= 0 and np.diff(seen).max() < 0.25 and 0.6 < seen[-1] < 1


@pytest.mark.slow
@pytest.mark.parametrize(("task", "name"), [("design", "design"), ("plan", "plan-mixtures")])
def test_the_stages_of_a_task_make_one_progress(task, name):
    problem = ro.load_problem(bundled(f"problems/{name}.toml"))
    seen = fractions_of(lambda: getattr(ro, task)(problem))
    assert np.diff(seen).min() >= 0 and np.diff(seen).max() < 0.4 and 0.4 < seen[-1] < 0.98


def test_a_batch_advances_with_its_runs():
    seen = fractions_of(lambda: ro.simulate_many([{}] * 4, [1], parallel=ro.Parallel(workers=1)))
    assert seen == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.03)


def test_more_runs_than_expected_still_advance_within_their_part():
    seen = []
    with ro.Job() as job, part(0.5, runs=2):
        for _ in range(20):
            count_runs(1)
            seen.append(job.progress.fraction)
    assert np.diff(seen).min() > 0 and seen[-1] < 0.5


def test_the_time_left_follows_the_pace_and_leaves_out_the_compiler(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with ro.Job() as job:
        assert job.progress.seconds_left is None
        report_compiler(awaited=True)
        clock[0] += 60
        assert job.progress.waiting_for_compiler and "compiler" in str(job.progress)
        report_compiler(awaited=False)
        report_progress("Fitting")
        clock[0] += 10
        advance(0.25)
        assert str(job.progress) == "25%, about 30 s left: Fitting"


def test_a_job_that_fails_is_not_complete():
    with pytest.raises(ro.InputError), ro.Job() as job:
        ro.simulate(times=[-1])
    assert job.progress.fraction < 1


LONG_CALLS = {
    "many phases": lambda: ro.simulate(CONCRETE, [36500], schedule=RAIN),
    "one phase": lambda: ro.simulate(ro.Parameters(moisture_shape=8), [28], cells=4000, mesh="uniform"),
    "workers": lambda: run_tasks(
        time.sleep, [60, 60], stage="Sleeping", seconds_each=60, parallel=ro.Parallel(workers=2)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=list(LONG_CALLS))
def test_another_thread_can_cancel(call):
    job = ro.Job()

    def work():
        with job:
            call()

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        time.sleep(0.5)
        job.cancel()
        assert isinstance(outcome.exception(timeout=20), ro.Cancelled)
    assert ro.simulate(times=[1]).uptake[0] > 0  # other calls are not affected


def test_a_terminal_gets_a_bar_that_is_wiped_at_the_end(monkeypatch):
    drawn = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            if "Fitting" in self.getvalue():
                drawn.set()

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with show_progress():
        advance(0.505)
        report_progress("Fitting")
        assert drawn.wait(20)
    *_, bar, wiped, _ = terminal.getvalue().split("\r")
    assert "[##########          ] 50%" in bar and wiped.isspace()

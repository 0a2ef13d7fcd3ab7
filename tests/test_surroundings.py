"""The working folder, the environment and other threads neither change a result nor lose it."""

import errno
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import filelock
import matplotlib as mpl
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rewet_opt as ro
from rewet_opt.files import result_folder
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.report import outputs


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_ipopt_ignores_an_options_file_in_the_working_folder(workspace):
    (workspace / "ipopt.opt").write_text("output_file notes.txt\nmax_iter 0\n")
    (workspace / "notes.txt").write_text("mine")
    result = ro.fit(ro.load_problem("problems/fit-inert.toml"))
    assert (workspace / "notes.txt").read_text() == "mine"
    assert result.nlp.variables > 0


@pytest.mark.slow
def test_workers_import_nothing_from_the_working_folder(workspace):
    for name in ("random", "signal", "numpy"):
        (workspace / f"{name}.py").write_text("open('imported', 'w')")
    script = """
import sys; sys.path.remove("")  # as in the command
import math, rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks
print(*run_tasks(math.sqrt, [4, 9], stage="", seconds_each=1, parallel=ro.Parallel(workers=2)))
"""
    assert python(script) == "2.0 3.0\n"
    assert not (workspace / "imported").exists()


SIMULATE_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import rewet_opt as ro

def uptake(job):
    return ro.simulate(ro.Parameters(rate_scale=job[1]), 0.1, integrator=job[0], cells=20).uptake[0]

jobs = [(name, scale) for name in ("idas", "cvodes") for scale in (1, 2, 3, 4)]
print(list(ThreadPoolExecutor(4).map(uptake, jobs)) == list(map(uptake, jobs)))
"""


@pytest.mark.slow
def test_sundials_gives_the_same_numbers_from_four_threads():
    assert python(SIMULATE_IN_THREADS) == "True\n"


def test_saving_from_threads_leaves_matplotlibs_settings(tmp_path):
    result = ro.sorptivity(ro.Measurements.from_arrays([1, 2, 3], uptake=[0.1, 0.14, 0.17]))
    before = dict(mpl.rcParams.copy())
    with ThreadPoolExecutor(4) as pool:
        saved = list(pool.map(result.save, [tmp_path / name for name in "abcd"]))
    assert dict(mpl.rcParams.copy()) == before
    assert len({path.read_bytes() for paths in saved for path in paths if path.name == "report.html"}) == 1


def test_the_last_of_two_overlapping_jobs_lifts_the_limit_on_blas():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def job(task):
        return run_tasks(lambda _: task(), [0], stage="", seconds_each=1, parallel=ro.Parallel(workers=1))[0]

    first_began, second_began = threading.Event(), threading.Event()
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = threads()
        first = pool.submit(job, lambda: (first_began.set(), second_began.wait(30)))
        first_began.wait(30)
        assert job(lambda: (second_began.set(), first.result(), threads())[-1]) == {1}
        assert threads() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "kept"), [("module://matplotlib_inline.backend_inline", False), ("pdf", True)]
)
def test_plots_are_saved_whatever_backend_the_environment_names(tmp_path, backend, kept):
    script = f"""
import os, rewet_opt as ro
ro.simulate(times=[1, 2]).save({str(tmp_path)!r})
import matplotlib
print(os.environ["MPLBACKEND"], {kept} and matplotlib.get_backend())
"""
    assert python(script, MPLBACKEND=backend).split() == [backend, backend if kept else "False"]
    assert list(tmp_path.glob("*.png")) and (tmp_path / "report.html").is_file()


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


@pytest.mark.parametrize(("broken", "has_page"), [("render", True), ("report_page", False)])
def test_a_failure_to_draw_is_reported_and_loses_nothing_else(
    cli, tmp_path, monkeypatch, caplog, broken, has_page
):
    monkeypatch.setattr(outputs, "render", lambda *_: {"png": b"picture"})
    monkeypatch.setattr(outputs, broken, raising(RuntimeError("no fonts")))
    done = cli("simulate", "--times", "28", "--out", tmp_path)
    assert done.status == 0 and "could not be made: RuntimeError: no fonts" in done.err
    assert ro.load_result(tmp_path).front_depth == pytest.approx([0.79346], rel=0.005)
    assert list(tmp_path.glob("*.csv")) and (tmp_path / "report.html").exists() == has_page
    caplog.clear()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL])
@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_folder_that_cannot_be_locked_is_written(tmp_path, monkeypatch, code):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", raising(OSError(code, os.strerror(code))))
    result_folder.write_folder(tmp_path, {"table.csv": b"1"})
    assert {path.name for path in tmp_path.iterdir()} == {"table.csv", result_folder.CHECKSUMS}


def test_a_result_that_its_folder_refuses_is_kept_elsewhere(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "report_files", lambda *_: {})
    monkeypatch.setattr(result_folder, "_LOCK_TIMEOUT", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with filelock.FileLock(tmp_path / "out" / ".rewet-opt.lock"):
        done = cli("simulate", "--times", "28", "--out", tmp_path / "out")
    assert done.status == 2 and "another run is writing" in done.err
    kept = ro.load_result(done.err.partition("was kept in ")[2].strip())
    assert kept.front_depth == pytest.approx([0.79346], rel=0.005)

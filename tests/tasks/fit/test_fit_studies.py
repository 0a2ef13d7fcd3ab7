"""Profiles, the bootstrap and multistart."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from fits import BEST, TWO, experiment, fit, messages, only, problem, replicates, synthetic

import rewet_opt as ro
from rewet_opt.cli.options import UNFINISHED
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.fit import studies

QUICK = {"cells": 40}


def failing_every(count, function):
    calls = iter(range(1, 10_000))

    def sometimes(*arguments, **options):
        if next(calls) % count == 0:
            raise ro.SolveError("it broke")
        return function(*arguments, **options)

    return sometimes


def test_the_profile_of_three_rates_matches_the_reference():
    given = ro.load_problem(bundled("problems/fit-three-rates.toml"), {"fit.profile": "k_precipitation"})
    result = ro.fit(given, method="single-shooting")
    assert list(result.profiles) == ["k_precipitation"]
    assert result.profiles["k_precipitation"].interval == pytest.approx((31, 75), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"sigma": {}}])
def test_a_nearly_linear_fit_has_its_linearised_interval_as_its_profile(keys):
    result = fit([experiment(only(synthetic("noisy"), "uptake"), **keys)], profile=True)
    for name, estimate in result.estimates.items():
        assert result.profiles[name].interval == pytest.approx(
            estimate.interval, abs=0.05 * estimate.std_error
        )


@pytest.mark.slow
def test_a_profile_that_never_rises_is_open_on_that_side():
    result = fit("inert", profile=["rate_scale"])
    low, high = result.profiles["rate_scale"].interval
    assert low is None and "(open below)" in str(result)
    held = fit("inert", ["moisture_prefactor"], {"rate_scale": high})
    assert held.chi_square - result.chi_square == pytest.approx(3.84, abs=0.3)


def test_a_rise_that_only_a_bound_causes_does_not_close_a_profile():
    unknowns = {
        "rate_scale": {"start": 0.5, "bounds": [0.3, 0.8]},
        "k_alite": {},
        "k_belite": {},
        "k_precipitation": {},
    }
    result = fit("noisy", unknowns, {"moisture_prefactor": 0.0035}, QUICK, profile=["k_precipitation"])
    assert result.profiles["k_precipitation"].interval == (None, None)
    assert "profile_incomplete" not in messages(result)


def test_a_profile_that_fails_says_so(monkeypatch):
    monkeypatch.setattr(studies, "polish", failing_every(1, studies.polish))
    result = fit("noisy", simulation=QUICK, profile=["rate_scale"])
    assert result.profiles["rate_scale"].interval == (None, None)
    assert "lower or upper end" in messages(result)["profile_incomplete"]


@pytest.mark.slow
def test_the_parametric_bootstrap_matches_the_reference_errors():
    result = fit("noisy", simulation=QUICK, bootstrap=150)
    assert (result.bootstrap.resampled, result.bootstrap.samples.shape) == ("noise", (150, 2))
    for name, (value, relative_error) in BEST.items():
        error = value * relative_error
        assert result.bootstrap.std_errors[name] == pytest.approx(error, rel=0.15)
        assert result.bootstrap.intervals[name] == pytest.approx(
            result.estimates[name].interval, abs=0.5 * error
        )


@pytest.mark.slow
def test_the_bootstrap_by_specimen_matches_the_scatter_of_separate_fits():
    data = replicates([0.93, 0.96, 1.0, 1.0, 1.04, 1.07])
    result = fit([{"data": data}], simulation=QUICK, bootstrap=80)
    alone = [
        fit([{"data": data.take(rows)}], simulation=QUICK) for rows in data.by_specimen("uptake").values()
    ]
    scatter = np.std([each.estimates["moisture_prefactor"].value for each in alone], ddof=1) / np.sqrt(6)
    assert result.bootstrap.resampled == "specimens"
    assert result.bootstrap.std_errors["moisture_prefactor"] == pytest.approx(scatter, rel=0.2)


def test_the_bootstrap_invents_no_error_and_counts_its_failures(monkeypatch):
    monkeypatch.setattr(studies, "polish", failing_every(10, studies.polish))
    result = fit("noisy", [*TWO, "length"], simulation=QUICK, bootstrap=30)
    assert (result.bootstrap.failed, len(result.bootstrap.samples)) == (3, 27)
    assert "3 of 30" in messages(result)["failed_runs"]
    assert result.bootstrap.std_errors["length"] is None and result.bootstrap.std_errors["rate_scale"] > 0


def test_starts_say_how_each_ended(monkeypatch):
    monkeypatch.setattr(studies, "find_optimum", failing_every(4, studies.find_optimum))
    on_a_plateau = {
        "moisture_prefactor": {"start": 1e-4},
        "rate_scale": {"start": 1e-4, "bounds": [1e-4, 10]},
    }
    result = fit(only(synthetic("noisy"), "uptake"), on_a_plateau, starts=7)
    outcomes = [each.outcome for each in result.starts]
    assert (outcomes[0], outcomes[3]) == ("worse", "failed") and result.starts[3].message == "it broke"
    assert result.estimates["rate_scale"].value == pytest.approx(0.5, rel=0.03)
    assert f"{outcomes.count('best')} of 7 reached the best fit" in str(result)


@pytest.mark.slow
def test_the_seed_decides_the_answer_and_the_workers_do_not(tmp_path):
    options = {"simulation": QUICK, "starts": 3, "profile": True, "bootstrap": 20}
    here, shared = (fit("noisy", workers=workers, **options) for workers in (1, 2))
    assert here == shared
    assert fit("noisy", simulation=QUICK, bootstrap=20, seed=1).bootstrap != here.bootstrap
    names = {path.name for path in here.save(tmp_path)}
    assert {"profile_likelihood.png", "bootstrap.png", "starts.csv", "intervals.csv"} <= names
    assert ro.load_result(tmp_path) == here


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    given = problem("noisy", simulation=QUICK, profile=["rate_scale"], bootstrap=20)
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        remote = ro.fit(given, parallel=ro.Parallel(scheduler=cluster.scheduler_address))
    assert remote == ro.fit(given, parallel=ro.Parallel(workers=1))


@pytest.mark.slow
def test_a_killed_bootstrap_resumes_to_the_same_result(workspace, cli, monkeypatch):
    count, kept = 60, workspace / "out" / UNFINISHED
    command = ["fit", "--set", "simulation.cells=40", "--bootstrap", str(count), "--workers", "1", "--json"]
    unbroken = cli(*command).json
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", "rewet_opt", *command, "--out", "out"], **quiet) as process:
        while process.poll() is None and (not kept.exists() or kept.read_bytes().count(b"\n") < count // 2):
            time.sleep(0.005)
        process.kill()
    finished = kept.read_bytes().count(b"\n") - 1
    assert 0 < finished < count and not (workspace / "out/result.json").exists()

    refits, polish = [], studies.polish
    monkeypatch.setattr(studies, "polish", lambda *given, **more: refits.append(1) or polish(*given, **more))
    assert cli(*command, "--out", "out").json == unbroken
    assert len(refits) == count - finished and not kept.exists()
    assert json.loads((workspace / "out/result.json").read_text(encoding="utf-8")) == unbroken

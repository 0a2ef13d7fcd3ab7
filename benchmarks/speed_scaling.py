"""Whole commands from start to finish, and how time and memory grow with the size of a problem."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from timing import race, verdict

import rewet_opt as ro
from rewet_opt.files.bundled import copy_bundled


def command(folder: str, *arguments: str, may_fail: bool = False, **environment: str) -> tuple[float, float]:
    """Wall seconds, and peak memory in MB where the system tells it."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "rewet_opt", *arguments],
        cwd=folder,
        env={**os.environ, **environment},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    megabytes = np.nan
    if sys.platform == "linux":
        # A child's own figure would start from this large process's, so it is watched instead.
        while process.poll() is None:
            megabytes = np.fmax(megabytes, _high_water(process.pid))
            time.sleep(0.01)
    if process.wait() and not may_fail:
        sys.exit(f"rewet-opt {' '.join(arguments)} failed")
    return time.perf_counter() - began, float(megabytes)


def _high_water(pid: int) -> float:
    try:
        with open(f"/proc/{pid}/status", encoding="utf-8") as status:  # noqa: PTH123
            return next((int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM")), np.nan)
    except OSError:
        return np.nan


def run_commands() -> None:
    print("\ncommands, with --out (wall seconds; without a compiler; peak MB)")
    for name in ("--help", "simulate", "fit", "design", "demo"):
        arguments = (name,) if name == "--help" else (name, "--out", "out")
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = np.median([command(folder, *arguments) for _ in range(3)], axis=0)
            interpreted = command(folder, *arguments, REWET_OPT_COMPILE="0")[0]
        print(f"  {name:<10}{seconds:6.2f}{interpreted:8.2f}{megabytes:8.0f}")


def run_bundled() -> None:
    """The commands at the head of each problem. Workers would hide their memory."""
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        copy_bundled(Path(folder))
        for file in sorted(Path(folder).glob("problems/*.toml")):
            for line in re.findall(r"^#\s+rewet-opt (.*)", file.read_text(encoding="utf-8"), re.MULTILINE):
                words = shlex.split(line, comments=True)
                alone = ("--workers", "1") * (
                    words[0] in ("fit", "design", "sweep", "sensitivity", "compare")
                )
                peaks[line] = command(folder, *words, *alone, may_fail="# exits with" in line)[1]
    largest = max(peaks, key=peaks.__getitem__)
    verdict(f"peak MB of any bundled problem: {largest}", peaks[largest], 500)


def _peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _simulation(times: int = 6, cells: int | None = None) -> Callable[[], object]:
    return partial(ro.simulate, ro.Parameters(), np.geomspace(1 / 24, 28, times), cells=cells)


def _fit(observations: int) -> Callable[[], object]:
    times = np.geomspace(1 / 48, 28, observations)
    uptake = ro.simulate(
        ro.Parameters(moisture_prefactor=0.0035, rate_scale=0.5), times, accuracy=3e-4
    ).uptake
    data = ro.Measurements.from_arrays(
        times, uptake=uptake + np.random.default_rng(0).normal(0, 1.5e-4, len(times))
    )
    problem = ro.Problem(
        experiments=[ro.Experiment(data=data)], fit={"estimate": ["moisture_prefactor", "rate_scale"]}
    )
    return partial(ro.fit, problem)


def run_growth() -> None:
    print("\ngrowth for 10 times the size (time; memory that Python allocates)")
    pairs = {
        **{f"{n} to {10 * n} cells": (_simulation(cells=n), _simulation(cells=10 * n)) for n in (50, 400)},
        **{f"{n} to {10 * n} times": (_simulation(n), _simulation(10 * n)) for n in (10, 100, 10_000)},
        **{f"fit, {n} to {10 * n} readings": (_fit(n), _fit(10 * n)) for n in (26, 10_000)},
    }
    for name, (small, large) in pairs.items():
        timings = race({"small": small, "large": large}, rounds=9, budget=2)
        slower, larger = (
            timings["large"].median / timings["small"].median,
            _peak_bytes(large) / _peak_bytes(small),
        )
        if name.startswith("fit"):
            print(f"  {name}: time {slower:.2g} ({timings['large'].median:.1f} s), memory {larger:.2g}")
        else:
            verdict(f"{name}: time", slower, 20)
            verdict(f"{name}: memory", larger, 10)

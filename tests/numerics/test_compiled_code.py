import os
import subprocess
import sys

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.numerics import c_library
from rewet_opt.numerics.c_library import CachedLibrary
from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler

needs_compiler = pytest.mark.skipif(
    not any(c_library.compilers()) or os.environ.get("REWET_OPT_COMPILE") == "0",
    reason="no C compiler is in use",
)


def library(answer=42):
    return CachedLibrary(lambda: f"int answer(void) {{ return {answer}; }}", {})


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("REWET_OPT_CACHE", str(tmp_path / "cache"))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "cache"
    assert not list((tmp_path / "work").iterdir())


@needs_compiler
@pytest.mark.parametrize(
    ("values", "names"),
    [
        ({"k_dissolution": 1}, ["k_alite", "porosity", "residual_water"]),
        ({"moisture_shape": 6}, ["moisture_shape"]),
        # With these the dry zone is not at rest, and the compiled step must not leave it out.
        ({"reaction_floor": 5e-5}, ["k_alite"]),
        ({"reaction_cutoff": 0.039}, ["k_alite"]),
        ({}, ["reaction_cutoff"]),
        ({"mechanisms": ["swelling", "rehydration"], "length": 15}, ["swelling_time", "porosity_factor"]),
    ],
)
def test_compiled_and_interpreted_steps_give_the_same_numbers(monkeypatch, values, names):
    def outputs():
        p = ro.CapillaryParameters(**values) if "mechanisms" in values else ro.Parameters(**values)
        out = ro.Simulator(p, [0.1, 1, 28], cells=None if "mechanisms" in values else 60)(p, names)
        return np.column_stack([out.front_depth, out.uptake, out.front_depth_gradient, out.uptake_gradient])

    wait_for_compiler()
    compiled = outputs()
    monkeypatch.setattr(CachedLibrary, "get", lambda self, wait=False: None)
    assert outputs() == pytest.approx(compiled, rel=1e-7)


@needs_compiler
def test_a_library_is_built_once_for_each_source(cache, monkeypatch):
    first, rival, other = library(), library(), library(7)
    assert [each.get(wait=True).answer() for each in (first, rival, other)] == [42, 42, 7]
    assert len(list(cache.glob("*-*"))) == 2
    monkeypatch.setenv("CC", "no-such-compiler")
    assert library().get().answer() == 42


@needs_compiler
def test_two_builds_at_once_leave_a_library_that_loads(cache, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(c_library, "_BUILD_PATIENCE", 0)
        builds = [library(), library()]
    assert [each.get(wait=True).answer() for each in builds] == [42, 42]


@needs_compiler
def test_a_damaged_library_is_never_loaded_and_is_built_again(cache):
    library(5).get(wait=True)
    (built,) = cache.glob("*-*")
    content = built.read_bytes()
    built.unlink()
    built.write_bytes(content[: len(content) // 2])
    assert library(5).get(wait=True).answer() == 5
    assert [path.stat().st_size for path in cache.glob("*-*")] == [len(content)]


def test_a_first_run_does_not_wait_for_the_compiler(cache):
    release = cache.parent / "release"
    stalling = cache.parent / "stalling.py"
    stalling.write_text(
        "import os, time\n"
        "for _ in range(600):\n"
        f"    time.sleep(0 if os.path.exists({str(release)!r}) else 0.1)\n"
    )
    environment = {**os.environ, "CC": f'"{sys.executable}" "{stalling}"', "REWET_OPT_COMPILE": "1"}
    script = "import rewet_opt as ro; print(ro.simulate(times=28).front_depth[0])"
    try:
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
        )
        assert list(cache.glob("*.building"))
    finally:
        release.touch()
    assert float(done.stdout) == pytest.approx(0.79346, rel=0.005)
    assert not done.stderr

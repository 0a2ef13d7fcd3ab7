import ctypes
import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.models.catalogue import model_of
from rewet_opt.numerics import c_build, c_library
from rewet_opt.numerics.c_library import CachedLibrary
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.rosenbrock import source
from rewet_opt.numerics.rosenbrock.source import LANES, KernelWriter, c_source, source_key
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler

needs_compiler = pytest.mark.skipif(
    not any(c_build.compilers()) or os.environ.get("REWET_OPT_COMPILE") == "0",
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


@pytest.mark.slow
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


def kernel_library(kernel):
    def text():
        writer = KernelWriter()
        writer.add(kernel)
        return writer.source() + "\nvoid run(void *x, void *y) { kernel_batch(x, y); }"

    return CachedLibrary(text, {"run": (None, [ctypes.c_void_p] * 2)}).get(wait=True)


@needs_compiler
def test_every_operation_that_a_plugin_can_use_compiles_to_casadis_value(cache):
    pair = ca.SX.sym("pair", 2)
    x, y = ca.vertsplit(pair)
    unary = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh erf log1p expm1"
    unary += " fabs sign floor ceil logic_not"
    binary = "power constpow fmin fmax fmod remainder atan2 hypot copysign lt le eq ne logic_and logic_or"
    long_sum = x
    for term in range(400):
        long_sum = long_sum * 0.5 + term
    values = [
        *(getattr(ca, name)(x) for name in unary.split()),
        *(getattr(ca, name)(x, y) for name in binary.split()),
        *(x - y, x / y, -x, 2 * x, 1 / x, (x + y) ** 2, x**3.3, ca.acosh(1 + x), x - -1.5, long_sum),
        *(ca.if_else(x > y, ca.inf, -ca.inf), ca.if_else(x > 0, ca.log(x), y), x, 7),
    ]
    kernel = ca.Function("kernel", [pair], [ca.vertcat(*values)])
    inputs = np.array([[0.3, 0.7, -0.4, 0.0], [0.6, 0.7, -2.0, 1.5]])
    outputs = np.empty((len(values), LANES))
    kernel_library(kernel).run(inputs.ctypes.data, outputs.ctypes.data)
    assert outputs == pytest.approx(kernel(inputs).full(), rel=1e-12, nan_ok=True)


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_equations_with_an_interpolant_are_compiled_too(cache, kind):
    x, table = ca.SX.sym("x"), ca.interpolant("table", kind, [[0, 0.2, 0.5, 0.7, 1]], [0, 1, 4, 5, 9])
    kernel = ca.Function("kernel", [x], [ca.vertcat(ca.exp(table(x)), ca.jacobian(table(x), x))])
    inputs, outputs = np.array([[0.1, 0.3, 0.6, 0.9]]), np.empty((2, LANES))
    kernel_library(kernel).run(inputs.ctypes.data, outputs.ctypes.data)
    assert outputs == pytest.approx(kernel(inputs).full(), rel=1e-12)


def test_equations_share_a_key_only_if_they_share_their_source():
    materials = [
        ro.CapillaryParameters(mechanisms=["swelling"]),
        ro.CapillaryParameters(mechanisms=["swelling"], swelling_factor=3),
        ro.CapillaryParameters(mechanisms=["slow-pores"]),
        ro.CapillaryParameters(mechanisms=["swelling"], law="fujita"),
    ]
    chains = [
        SystemStructure(model_of(p).balances(p).form, moves) for p in materials for moves in (False, True)
    ]
    pairs = {(source_key(structure), c_source(structure)) for structure in chains}
    assert len(pairs) == len({key for key, _ in pairs}) == len({source for _, source in pairs}) == 6


def test_a_redefined_plugin_has_another_key(no_plugins):
    def key(factor):
        class Mine(ro.DiffusivityLaw):
            name = "mine"

            def relative_diffusivity(self, p, saturation):
                return ca.exp(factor * (saturation - 1))

        ro.register(Mine)
        p = ro.CapillaryParameters(law="mine")
        return source_key(SystemStructure(model_of(p).balances(p).form, False))

    assert key(1.5) == key(1.5) != key(1.5 + 1e-15)


@pytest.mark.parametrize("name", ["step.c", "source.py", "method.py"])
def test_an_edited_generator_or_step_gives_another_key(monkeypatch, name):
    p = ro.Parameters()
    structure = SystemStructure(model_of(p).balances(p).form, False)
    before = source_key(structure)
    monkeypatch.setitem(source._FILES, name, source._FILES[name] + "\n")
    assert source_key(structure) != before


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("changed", ["CasADi", "our flags", "the user's flags"])
def test_a_library_is_built_again_if_its_build_would_differ(cache, monkeypatch, changed):
    def answer(number):
        text = f"int answer(void) {{ return {number}; }}"
        return CachedLibrary(lambda: text, {}, key=lambda: "the same").get(wait=True).answer()

    assert answer(1) == answer(2) == 1
    if changed == "CasADi":
        monkeypatch.setattr(ca, "__version__", "99")
    elif changed == "our flags":
        monkeypatch.setattr(c_library, "_BUILD_SCRIPT", c_library._BUILD_SCRIPT.replace(b'"-O2"', b'"-O3"'))
    else:
        monkeypatch.setenv("CC", "cc -DOTHER")
    assert answer(2) == 2


@needs_compiler
def test_the_source_is_not_generated_if_its_key_is_in_the_cache(cache):
    built = CachedLibrary(lambda: "int answer(void) { return 3; }", {}, key=lambda: "key").get(wait=True)
    found = CachedLibrary(lambda: pytest.fail("the source was generated"), {}, key=lambda: "key").get()
    assert built.answer() == found.answer() == 3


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
        patch.setattr(c_library, "_STALE_BUILD_SECONDS", 0)
        builds = [library(), library()]
    assert [each.get(wait=True).answer() for each in builds] == [42, 42]


@needs_compiler
def test_a_damaged_library_is_never_loaded_and_is_built_again(cache):
    library(5).get(wait=True)
    (built,) = cache.glob("*-*")
    content = built.read_bytes()
    built.rename(cache.parent / "loaded")  # Windows cannot delete a library that is in use
    built.write_bytes(content[: len(content) // 2])
    assert library(5).get(wait=True).answer() == 5
    assert [path.stat().st_size for path in cache.glob("*-*")] == [len(content)]


@pytest.mark.slow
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

"""Which compiler is asked, how often, and what a user without one is told. The compilers are stand-ins."""

import math
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rewet_opt.numerics import c_build, c_library

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts")

REAL = shutil.which("cc")
needs_compiler = pytest.mark.skipif(REAL is None, reason="there is no C compiler")
WORKS = f'PATH="{os.environ["PATH"]}" "{REAL}" -shared -fPIC step.c -o step.so'
FAILS = "exit 1"
DOES_NOT_LOAD = "echo for another processor > step.so"
INSTALL = 'pip install "rewet-opt[compiler]"'


def library(answer=42):
    made = c_library.CachedLibrary(lambda: f"int answer(void) {{ return {answer}; }}", {})
    return made.get(wait=True)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Has no compiler but those that a test adds, and counts every job as long."""
    calls = tmp_path / "calls"
    calls.touch()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("REWET_OPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("REWET_OPT_COMPILE", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    monkeypatch.setattr(c_library, "slow_runs", c_library._SlowRuns())
    monkeypatch.setattr(c_library, "_LONG_JOB_SECONDS", 0)

    def add(name, script):
        program = tmp_path / ("ziglang" if name == "zig" else "bin") / name
        program.parent.mkdir(exist_ok=True)
        program.write_text(f'#!/bin/sh\necho {name} >> "{calls}"\n{script}\n')
        program.chmod(0o755)
        if name == "zig":
            program.with_name("__init__.py").touch()
            monkeypatch.syspath_prepend(tmp_path)
            del sys.modules["ziglang"]

    return SimpleNamespace(add=add, calls=lambda: calls.read_text().split(), cache=tmp_path / "cache")


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize(
    ("cc", "asked"),
    [(None, ["zig"]), (WORKS, ["cc"]), (FAILS, ["cc", "zig"]), (DOES_NOT_LOAD, ["cc", "zig"])],
    ids=["absent", "works", "fails", "does not load"],
)
def test_the_extras_compiler_serves_where_the_systems_does_not(machine, caplog, cc, asked):
    machine.add("zig", WORKS)
    if cc:
        machine.add("cc", cc)
    assert [library().answer(), library().answer()] == [42, 42]
    assert machine.calls() == asked and not caplog.messages


@pytest.mark.parametrize(("cc", "said"), [(FAILS, "no C compiler that works"), (DOES_NOT_LOAD, "not load")])
def test_a_build_that_was_no_use_is_not_repeated(machine, caplog, cc, said):
    machine.add("cc", cc)
    assert [library(), library(), library()] == [None] * 3
    assert machine.calls() == ["cc"]
    assert said in caplog.text and INSTALL in caplog.text


@needs_compiler
def test_a_compiler_that_was_replaced_is_asked_again(machine):
    machine.add("cc", DOES_NOT_LOAD)
    os.utime(shutil.which("cc"), (0, 0))
    assert library() is None
    machine.add("cc", WORKS)
    assert library().answer() == 42


@pytest.mark.slow
@needs_compiler
def test_a_long_build_shows_signs_of_life(machine):
    """This compiler goes on only when the marker has been renewed."""
    machine.add("cc", f": > began; until [ ../*.building -nt began ]; do /bin/sleep 0.1; done; {WORKS}")
    assert library().answer() == 42


@needs_compiler
def test_the_build_of_another_process_that_died_is_taken_over(machine, monkeypatch):
    machine.add("cc", WORKS)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", "/no/python")
        assert library() is None
    (marker,) = machine.cache.glob("*.building")
    waiting = c_library.CachedLibrary(lambda: "int answer(void) { return 42; }", {})
    os.utime(marker, (0, 0))
    assert waiting.get(wait=True).answer() == 42


@pytest.mark.parametrize(
    ("xcode_select", "is_called"), [("exit 2", False), ("echo /removed/tools", False), ("echo /", True)]
)
@pytest.mark.parametrize("chosen", ["", "clang -g"])
def test_a_macs_compilers_are_called_only_with_its_developer_tools(
    machine, monkeypatch, xcode_select, is_called, chosen
):
    monkeypatch.setenv("CC", chosen)
    machine.add("xcode-select", xcode_select)
    for name in ("cc", "gcc", "clang"):
        machine.add(name, FAILS)
    library()
    assert bool({"cc", "gcc", "clang"} & set(machine.calls())) == is_called


@pytest.fixture
def compilers_on_windows(machine, monkeypatch):
    """Lists the commands that would be tried on Windows, with a processor that has AVX2."""
    monkeypatch.setattr(c_build, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(c_build, "sysconfig", SimpleNamespace(get_platform=lambda: "win-amd64"))
    machine.add("gcc", FAILS)
    machine.add("zig", FAILS)
    (machine.cache.parent / "ziglang" / "zig.exe").touch()
    return lambda: [compiler.command() for compiler in c_build.compilers(["-mavx2"])]


def test_on_windows_zig_comes_first_and_gcc_gets_no_avx(compilers_on_windows):
    zig, ordinary_zig, gcc = compilers_on_windows()
    assert ordinary_zig[0] == zig[0] and "-nostdlib" not in ordinary_zig
    assert zig[0].endswith("zig.exe") and {"x86_64-windows-gnu", "-mavx2", "-nostdlib"} <= set(zig)
    assert gcc[0].endswith("gcc") and "-mavx2" not in gcc


def test_on_windows_the_backslashes_in_cc_are_kept(compilers_on_windows, monkeypatch):
    monkeypatch.setenv("CC", r'gcc -IC:\tools\include "-LC:\Program Files\lib"')
    assert compilers_on_windows()[0][1:3] == [r"-IC:\tools\include", r"-LC:\Program Files\lib"]


def test_only_a_long_job_is_told_and_only_once_for_all_libraries(machine, monkeypatch, caplog):
    monkeypatch.setattr(c_library, "_LONG_JOB_SECONDS", math.inf)
    assert library(1) is None and not caplog.messages
    monkeypatch.setattr(c_library, "_LONG_JOB_SECONDS", 0)
    assert [library(2), library(3)] == [None, None]
    assert [INSTALL in message for message in caplog.messages] == [True]


def test_a_user_who_turned_compiling_off_is_told_nothing(machine, monkeypatch, caplog):
    machine.add("cc", FAILS)
    monkeypatch.setenv("REWET_OPT_COMPILE", "0")
    assert library() is None and not caplog.messages and not machine.calls()


def test_an_unusable_cache_is_named_and_not_blamed_on_the_compiler(machine, caplog):
    machine.add("cc", FAILS)
    machine.cache.write_text("a file where the folder should be")
    assert library() is None
    assert "REWET_OPT_CACHE" in caplog.text and INSTALL not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "times"),
    [
        ("main(['simulate', '--times', '1', '--json'])", 1),
        ("main(['sweep', '--vary', 'rate_scale=1,2', '--workers', '2'])", 1),
        ("rewet_opt.simulate(times=1)", 0),
    ],
    ids=["command", "command with workers", "library"],
)
def test_a_command_prints_the_advice_and_the_library_does_not(machine, call, times):
    machine.add("zig", FAILS)  # for the workers, which could find a real one
    script = f"""
import sys, rewet_opt
from rewet_opt.cli import main
from rewet_opt.numerics import c_library
sys.path.insert(0, {str(machine.cache.parent)!r})
c_library._LONG_JOB_SECONDS = 0
if {"--workers" not in call}:  # a lone run does not wait for a build, and could end before that fails
    sys.modules["ziglang"] = None
{call}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stderr.count("faster with compiled code") == times, done.stderr
    assert "compiled code" not in done.stdout

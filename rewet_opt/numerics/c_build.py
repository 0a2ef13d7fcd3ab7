"""Finds the C compilers on this machine, and builds a library with one of them.

This is also a script: `c_build.py STEM COMMAND...` compiles the C on its standard input into the cache.
It runs as a process of its own, so that a short run neither waits for the compiler nor cuts it off by ending.
To start quickly, it imports only the standard library.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

# Files named STEM with these suffixes tell other processes that a build is running, or that it failed.
MARKER, FAILED = ".building", ".failed"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
SOURCE, LIBRARY = "step.c", f"step{SUFFIX}"
_TIME_LIMIT = 300  # seconds; a build takes a few, so a compiler that takes this long has hung

# -O3 takes much longer to build, and its code is hardly faster.
FLAGS = (
    "-O2",
    "-ftree-vectorize",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-semantic-interposition",
    "-fPIC",
    "-shared",
)
AVX2_FLAGS = ("-mavx2", "-mfma")

# For a normal DLL, Zig first builds MinGW's C runtime, which takes over a minute. So on x86-64 the DLL
# is linked directly to the C library of Windows. These are the two things that MinGW would have added.
_WINDOWS_RUNTIME = r"""
/* The entry point has nothing to set up. Versions of Zig differ in the name that they look for. */
int DllMainCRTStartup(void *module, unsigned long reason, void *reserved) { return 1; }
int _DllMainCRTStartup(void *module, unsigned long reason, void *reserved) { return 1; }

/* Windows grows a stack one page at a time, so a function with a large frame first calls this routine.
   It reads each page of the frame, whose size is in rax, and must leave every register as it was. */
__asm__(
  ".text\n"
  "___chkstk_ms:\n"
  "  push %rax\n"
  "  push %rcx\n"
  "  mov %rsp, %rcx\n"
  "1:\n"
  "  sub $4096, %rcx\n"
  "  testb $0, (%rcx)\n"
  "  sub $4096, %rax\n"
  "  ja 1b\n"
  "  pop %rcx\n"
  "  pop %rax\n"
  "  ret\n"
);
"""


class Compiler(NamedTuple):
    program: Path
    options: Sequence[str]
    libraries: Sequence[str] = ("-lm",)
    runtime: str = ""  # C code that must be added to every source

    def command(self, library: str = LIBRARY) -> list[str]:
        return [str(self.program), *self.options, *FLAGS, SOURCE, "-o", library, *self.libraries]


def _zig_target() -> str:
    """The system that this Python was built for, which under emulation is not that of the processor."""
    if sys.platform == "win32":
        processors = {"win-amd64": "x86_64", "win-arm64": "aarch64"}
        return f"{processors.get(sysconfig.get_platform(), 'x86')}-windows-gnu"
    if sys.platform == "darwin":
        return f"{'aarch64' if platform.machine() == 'arm64' else 'x86_64'}-macos"
    return "native"


def zig_compilers(processor_flags: Sequence[str] = (), target: str | None = None) -> list[Compiler]:
    """The ways to call the compiler in the `ziglang` package, if it is installed. The quickest comes first.

    The quick way leaves out libraries that Zig would first have to build, and that the step does not need.
    Zig's options change between versions, so the ordinary way follows in case the quick one fails.
    """
    package = find_spec("ziglang")
    if package is None or package.origin is None:
        return []
    zig = Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    if not zig.is_file():
        return []
    target = target or _zig_target()
    options = [
        *("cc", "-target", target),
        "-mcpu=baseline",  # Zig would use all that this processor has, but other machines may share the cache
        *("-g0", "-s"),  # debugging information takes time to write
        *processor_flags,
    ]
    ordinary = Compiler(zig, options)
    if target == "x86_64-windows-gnu":
        return [
            Compiler(zig, [*options, "-rtlib=none", "-nostdlib"], ["-lucrtbase"], _WINDOWS_RUNTIME),
            ordinary,
        ]
    if "windows" in target:  # on other processors the stack routine has to come from Zig's libraries
        return [ordinary]
    return [Compiler(zig, [*options, "-rtlib=none"]), ordinary]


def _is_apple_stub(program: str) -> bool:
    """Without its developer tools, a Mac's `cc` only opens a window that offers to install them."""
    selector = Path(program).resolve().with_name("xcode-select")
    if not selector.is_file():
        return False
    tools = subprocess.run([selector, "-p"], capture_output=True).stdout.strip()
    return not (tools and Path(os.fsdecode(tools)).is_dir())


def _words(command: str) -> list[str]:
    """The program and the options in the variable CC."""
    if shutil.which(command):  # a path, which may have spaces in it
        return [command]
    if sys.platform == "win32":  # there a backslash separates folders, and does not escape anything
        command = command.replace("\\", "\\\\")
    return shlex.split(command)


def _system_compilers(commands: list[list[str]], processor_flags: Sequence[str]) -> Iterator[Compiler]:
    # With AVX, GCC for Windows misaligns the stack and its code can crash (GCC bug 54412).
    flags = () if sys.platform == "win32" else processor_flags
    for name, *options in commands:
        if (program := shutil.which(name)) and not _is_apple_stub(program):
            yield Compiler(Path(program).absolute(), [*options, *flags])


def compilers(processor_flags: Sequence[str] = ()) -> Iterator[Compiler]:
    """The compilers on this machine, in the order in which to try them."""
    zig = zig_compilers(processor_flags)
    usual = _system_compilers([["cc"], ["gcc"], ["clang"]], processor_flags)
    if chosen := os.environ.get("CC", "").strip():
        with suppress(ValueError):  # an unclosed quote
            yield from _system_compilers([_words(chosen)], processor_flags)
        yield from zig
    elif sys.platform == "win32":  # only Zig is given AVX there, so its code is the fastest
        yield from zig
        yield from usual
    else:
        yield from usual
        yield from zig


def name_ending(content: bytes) -> str:
    """A library's name ends in a hash of its bytes, so that damage can be detected before it is loaded."""
    return f"-{hashlib.sha256(content).hexdigest()[:24]}{SUFFIX}"


def _compile(command: list[str], folder: Path, marker: Path) -> bool:
    """Whether the command succeeded. It touches `marker` every second, to show that the build is alive."""
    zig_cache = {"ZIG_GLOBAL_CACHE_DIR": str(marker.with_name("zig"))}  # Zig's usual folder may be read-only
    with subprocess.Popen(command, cwd=folder, env=zig_cache | dict(os.environ)) as compiler:
        for _ in range(_TIME_LIMIT):
            with suppress(subprocess.TimeoutExpired):
                return compiler.wait(1) == 0
            marker.touch()
        compiler.kill()
    return False


def build(source: bytes, stem: Path, command: list[str]) -> None:
    """The command runs in a temporary folder, where it must turn `SOURCE` into `LIBRARY`."""
    marker = stem.with_suffix(MARKER)
    try:
        # On Windows, a virus scanner that still has a file open can keep the folder from being removed.
        with TemporaryDirectory(dir=stem.parent, ignore_cleanup_errors=True) as folder:
            Path(folder, SOURCE).write_bytes(source)
            if not _compile(command, Path(folder), marker):
                raise ChildProcessError
            built = Path(folder, LIBRARY)
            built.replace(stem.with_name(stem.name + name_ending(built.read_bytes())))
    except OSError:
        stem.with_suffix(FAILED).touch()
    finally:
        marker.unlink(missing_ok=True)


if __name__ == "__main__":
    build(sys.stdin.buffer.read(), Path(sys.argv[1]), sys.argv[2:])

"""Checks that the step's C source builds for other systems, and exports what Python calls.

It needs the `compiler` extra. Zig starts with an empty cache for each target, so the first time in each group
is what a new user waits for. The libraries are not run: tests/numerics/test_compiled_code.py does that, for
the system that it runs on.
"""

import os
import struct
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import rewet_opt as ro
from rewet_opt.models.capillary.registry import MECHANISMS
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.c_build import AVX2_FLAGS, SOURCE, Compiler, zig_compilers
from rewet_opt.numerics.links import SystemStructure
from rewet_opt.numerics.rosenbrock.source import c_source
from rewet_opt.numerics.rosenbrock.steppers import SIGNATURES

TARGETS = [
    ("x86_64-windows-gnu", AVX2_FLAGS),
    ("x86_64-windows-gnu", ()),
    ("x86_64-macos", AVX2_FLAGS),
    ("aarch64-macos", ()),
    ("aarch64-windows-gnu", ()),  # for this one Zig first builds MinGW's runtime, which is slow
]


def sources() -> dict[str, str]:
    """One of each form: every model, on both kinds of mesh, and under a schedule."""
    capillary = ro.CapillaryParameters(mechanisms=list(MECHANISMS))
    published, wet = (model_of(p).balances(p).form for p in (ro.Parameters(), capillary))
    scheduled = (
        model_of(capillary).balances_for_schedule(capillary, Schedule(("sealed",), (1.0,), (0.0,))).form
    )
    return {
        "published": c_source(SystemStructure(published, stretches=False)),
        "capillary-stretching": c_source(SystemStructure(wet, stretches=True)),
        "capillary-schedule": c_source(SystemStructure(scheduled, stretches=False)),
    }


def numbers(library: bytes, place: int, count: int) -> tuple[int, ...]:
    return struct.unpack_from(f"<{count}I", library, place)


def text(library: bytes, place: int) -> str:
    return library[place : library.index(0, place)].decode()


def windows_exports(library: bytes) -> set[str]:
    """The names in the export directory of a 64-bit PE file."""
    (header,) = numbers(library, 0x3C, 1)
    count, optional_size = struct.unpack_from("<H12xH", library, header + 6)
    sections = [numbers(library, header + 24 + optional_size + 40 * k + 8, 4) for k in range(count)]

    def in_file(address: int) -> int:
        return next(at + address - start for size, start, _, at in sections if 0 <= address - start < size)

    (directory,) = numbers(library, header + 24 + 112, 1)
    if not directory:
        return set()
    count, _, names = numbers(library, in_file(directory) + 24, 3)
    return {text(library, in_file(name)) for name in numbers(library, in_file(names), count)}


def macos_exports(library: bytes) -> set[str]:
    """The defined, external names in the symbol table of a 64-bit Mach-O file."""
    symbol_table, defined_external = 2, 0x0F
    command = 32
    while numbers(library, command, 1) != (symbol_table,):
        command += numbers(library, command, 2)[1]
    start, count, strings = numbers(library, command + 8, 3)
    symbols = struct.iter_unpack("<IB11x", library[start : start + 16 * count])
    return {text(library, strings + name)[1:] for name, kind in symbols if kind == defined_external}


def fault(compiler: Compiler, source: str, target: str, folder: Path) -> str | None:
    """What is wrong with the library, if anything."""
    name, exports = ("step.dll", windows_exports) if "windows" in target else ("step.so", macos_exports)
    (folder / SOURCE).write_text(compiler.runtime + source, encoding="utf-8")
    environment = {**os.environ, "ZIG_GLOBAL_CACHE_DIR": str(folder / "zig")}
    done = subprocess.run(compiler.command(name), cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        return f"does not build:\n{done.stderr}"
    missing = SIGNATURES.keys() - exports((folder / name).read_bytes())
    return f"does not export {', '.join(sorted(missing))}" if missing else None


def children_cpu_seconds() -> float:
    """Windows does not report it."""
    times = os.times()
    return times.children_user + times.children_system


def main() -> int:
    all_sources, failed = sources(), False
    for target, flags in TARGETS:
        if not (ways := zig_compilers(flags, target)):
            sys.exit('This needs Zig: pip install "rewet-opt[compiler]"')
        print(target, *flags)
        with TemporaryDirectory() as folder:
            for name, source in all_sources.items():
                began, cpu_before = time.perf_counter(), children_cpu_seconds()
                found = fault(ways[0], source, target, Path(folder))
                wall, cpu = time.perf_counter() - began, children_cpu_seconds() - cpu_before
                print(f"  {name:<22}{wall:5.1f} s, {cpu:4.1f} s of CPU   {found or 'builds and exports'}")
                failed |= found is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

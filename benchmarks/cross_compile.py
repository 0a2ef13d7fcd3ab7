"""Checks that the step's C source builds for other systems, and exports what Python calls.

Needs the `compiler` extra. The libraries are not run. Each Windows target takes minutes the first time.
"""

import struct
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import rewet_opt as ro
from rewet_opt.models.capillary.registry import MECHANISMS
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.c_library import FLAGS, zig_compiler
from rewet_opt.numerics.links import Chain
from rewet_opt.numerics.rosenbrock.compiled import _SIGNATURES
from rewet_opt.numerics.rosenbrock.source import c_source

AVX2 = ("-mavx2", "-mfma")
TARGETS = [
    ("x86_64-windows-gnu", AVX2),
    ("x86_64-windows-gnu", ()),
    ("aarch64-windows-gnu", ()),
    ("x86_64-macos", AVX2),
    ("aarch64-macos", ()),
]


def sources() -> dict[str, str]:
    """One of each form: every model, on both kinds of mesh, and under a schedule."""
    capillary = ro.CapillaryParameters(mechanisms=list(MECHANISMS))
    published, wet = (model_of(p).balances(p).form for p in (ro.Parameters(), capillary))
    scheduled = (
        model_of(capillary).balances_for_schedule(capillary, Schedule(("sealed",), (1.0,), (0.0,))).form
    )
    return {
        "published": c_source(Chain(published, stretches=False)),
        "capillary-stretching": c_source(Chain(wet, stretches=True)),
        "capillary-schedule": c_source(Chain(scheduled, stretches=False)),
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


def fault(compiler: list[str], source: str, target: str) -> str | None:
    suffix, exports = (".dll", windows_exports) if "windows" in target else (".so", macos_exports)
    with TemporaryDirectory() as folder:
        built = Path(folder, f"step{suffix}")
        built.with_suffix(".c").write_text(source, encoding="utf-8")
        command = [*compiler, "-target", target, "step.c", "-o", built.name, "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            return f"does not build:\n{done.stderr}"
        missing = _SIGNATURES.keys() - exports(built.read_bytes())
    return f"does not export {', '.join(sorted(missing))}" if missing else None


def main() -> int:
    if (zig := zig_compiler()) is None:
        sys.exit('This needs Zig: pip install "rewet-opt[compiler]"')
    failed = False
    for name, source in sources().items():
        for target, flags in TARGETS:
            found = fault([*zig, *FLAGS, *flags], source, target)
            print(f"{name:<24}{' '.join([target, *flags]):<36}{found or 'builds and exports'}", flush=True)
            failed |= found is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

"""A script that compiles the C on its standard input into the cache: `c_build.py STEM COMPILER [FLAG...]`.

It is a process of its own, so that a short run neither waits for the compiler nor cuts it off.
"""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

MARKER, FAILED = ".building", ".failed"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_TIME_LIMIT = 300  # seconds; Zig's first build for Windows includes a C runtime


def name_ending(content: bytes) -> str:
    return f"-{hashlib.sha256(content).hexdigest()[:24]}{SUFFIX}"


def _compile(command: list[str], folder: Path, marker: Path) -> bool:
    """Touches `marker` every second, to show that the build is alive."""
    zig_cache = {"ZIG_GLOBAL_CACHE_DIR": str(marker.with_name("zig"))}  # its usual one may be read-only
    with subprocess.Popen(command, cwd=folder, env=zig_cache | dict(os.environ)) as compiler:
        for _ in range(_TIME_LIMIT):
            with suppress(subprocess.TimeoutExpired):
                return compiler.wait(1) == 0
            marker.touch()
        compiler.kill()
    return False


def build(source: bytes, stem: Path, command: list[str]) -> None:
    marker = stem.with_suffix(MARKER)
    try:
        with TemporaryDirectory(dir=stem.parent) as folder:
            built = Path(folder) / f"step{SUFFIX}"
            built.with_suffix(".c").write_bytes(source)
            if not _compile([*command, "step.c", "-o", built.name, "-lm"], built.parent, marker):
                raise ChildProcessError
            built.replace(stem.with_name(stem.name + name_ending(built.read_bytes())))
    except OSError:
        stem.with_suffix(FAILED).touch()
    finally:
        marker.unlink(missing_ok=True)


if __name__ == "__main__":
    build(sys.stdin.buffer.read(), Path(sys.argv[1]), sys.argv[2:])

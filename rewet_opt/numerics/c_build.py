"""A script that compiles the C on its standard input into the cache: `c_build.py STEM COMPILER [FLAG...]`.

It is a process of its own, so that a short run neither waits for the compiler nor cuts it off.
"""

import hashlib
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

MARKER, FAILED = ".building", ".failed"
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_TIME_LIMIT = 120  # seconds


def library_name(stem: Path, content: bytes) -> str:
    return f"{stem.name}-{hashlib.sha256(content).hexdigest()[:24]}{_SUFFIX}"


def build(source: bytes, stem: Path, command: list[str]) -> None:
    try:
        with TemporaryDirectory(dir=stem.parent) as folder:
            (Path(folder) / "step.c").write_bytes(source)
            built = Path(folder) / f"step{_SUFFIX}"
            subprocess.run(
                [*command, "step.c", "-o", built.name, "-lm"], cwd=folder, check=True, timeout=_TIME_LIMIT
            )
            built.replace(stem.with_name(library_name(stem, built.read_bytes())))
    except (OSError, subprocess.SubprocessError):
        stem.with_suffix(FAILED).write_text(repr(command), encoding="utf-8")
    finally:
        stem.with_suffix(MARKER).unlink(missing_ok=True)


if __name__ == "__main__":
    build(sys.stdin.buffer.read(), Path(sys.argv[1]), sys.argv[2:])

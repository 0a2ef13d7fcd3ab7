"""C code, built once in the background and kept in the user's cache folder. Nothing depends on it working."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from platformdirs import user_cache_path

from rewet_opt.log import log
from rewet_opt.numerics import c_build
from rewet_opt.progress import report_compiler, stop_if_cancelled

_LOOK_EVERY = 0.05  # seconds
_BUILD_PATIENCE = 30.0  # seconds; a build that has shown no sign of life for longer has died
_RETRY_AFTER = 3600.0  # seconds, for a compiler that failed
_LONG_JOB = 3.0  # seconds; a shorter job would gain too little to be worth a remark

_OTHER_CACHE = "Set REWET_OPT_CACHE to a folder that can hold programs."

FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-semantic-interposition", "-fPIC", "-shared")

Signatures = dict[str, tuple[Any, list[Any]]]  # each function's return type, and those of its arguments


def _processor_flags() -> list[str]:
    features = np.show_config(mode="dicts").get("SIMD Extensions", {})
    has_avx2 = {"AVX2", "X86_V3"} & {*features.get("baseline", ()), *features.get("found", ())}
    return ["-mavx2", "-mfma"] if has_avx2 else []


def _is_apple_stub(program: str) -> bool:
    """Without its developer tools, a Mac's `cc` only opens a window that offers to install them."""
    selector = Path(program).resolve().with_name("xcode-select")
    if not selector.is_file():
        return False
    tools = subprocess.run([selector, "-p"], capture_output=True).stdout.strip()
    return not (tools and Path(os.fsdecode(tools)).is_dir())


def zig_compiler() -> list[str] | None:
    """The one that the `compiler` extra brings."""
    package = find_spec("ziglang")
    if package is None or package.origin is None:
        return None
    zig = Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    # Zig would use all that this processor has, and other machines may share the cache.
    return [str(zig), "cc", "-mcpu=baseline"] if zig.is_file() else None


def compilers() -> Iterator[list[str]]:
    """The commands that may compile C on this machine, in the order to try them."""
    commands = [["cc"], ["gcc"], ["clang"]]
    if chosen := os.environ.get("CC", "").strip():
        commands = []
        with suppress(ValueError):  # an unclosed quote
            commands.append([chosen] if shutil.which(chosen) else shlex.split(chosen))
    for name, *options in commands:
        if (program := shutil.which(name)) and not _is_apple_stub(program):
            yield [str(Path(program).absolute()), *options]
    if zig := zig_compiler():
        yield zig


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _is_newer(path: Path, seconds: float) -> bool:
    try:
        return abs(time.time() - path.stat().st_mtime) < seconds
    except OSError:
        return False


def _cache_folder() -> Path:
    return Path(os.environ.get("REWET_OPT_CACHE") or user_cache_path("rewet_opt")).absolute()


def build_is_under_way() -> bool:
    """In any process on this machine, such as a worker."""
    return any(_is_newer(marker, _BUILD_PATIENCE) for marker in _cache_folder().glob(f"*{c_build.MARKER}"))


class _SlowRuns:
    """Says once why this process has no compiled code, when it has gone without for long."""

    def __init__(self) -> None:
        self.cause: str | None = None
        self._since: float | None = None
        self._once = threading.Lock()

    def note(self, cause: str | None) -> None:
        """A run was slow for this `cause`, here or on a worker. None means that it was not."""
        if cause is None:
            return
        self.cause, self._since = cause, self._since or time.monotonic()
        if time.monotonic() - self._since >= _LONG_JOB and self._once.acquire(blocking=False):
            log.warning(f"This job would run several times faster with compiled code, but {cause}")


slow_runs = _SlowRuns()


class CachedLibrary:
    """A library's name is three hashes: of its source and flags, of its compiler, and of its own bytes."""

    def __init__(self, source: Callable[[], str], signatures: Signatures) -> None:
        self._signatures = signatures
        self._library: ctypes.CDLL | None = None
        self._building: Path | None = None  # the marker of the build that is awaited
        self._obstacle: str | None = None
        self._next_look = 0.0
        self._looking = threading.Lock()
        if os.environ.get("REWET_OPT_COMPILE") == "0":
            return
        self._text, self._flags = source(), [*FLAGS, *_processor_flags()]
        self._name = _digest(self._text, self._flags, casadi.__version__, sys.platform, platform.machine())
        self._folder = _cache_folder()
        self._untried = compilers()
        self._load_or_build()

    def get(self, wait: bool = False) -> ctypes.CDLL | None:
        """The library, or None while it is being built and where it cannot be."""
        while self._building and (wait or time.monotonic() >= self._next_look):
            with self._looking:
                self._next_look = time.monotonic() + _LOOK_EVERY
                if self._building and not _is_newer(self._building, _BUILD_PATIENCE):
                    self._load_or_build()
            if self._building and wait:
                report_compiler(awaited=True)
                stop_if_cancelled()
                time.sleep(_LOOK_EVERY)
        report_compiler(awaited=False)
        slow_runs.note(self._obstacle)
        return self._library

    def _load_or_build(self) -> None:
        try:
            self._library = self._load()
            while not self._library and (compiler := next(self._untried, None)):
                if marker := self._build(compiler):
                    self._building = marker
                    return
                self._library = self._load()  # another process may just have finished it
            self._building, self._obstacle = None, None if self._library else self._explain()
        except OSError as error:
            self._building = None
            self._obstacle = f"it cannot be kept in {self._folder} ({error.strerror}). {_OTHER_CACHE}"

    def _built(self, prefix: str) -> list[Path]:
        return sorted(self._folder.glob(f"{prefix}-*{c_build.SUFFIX}"))

    def _load(self) -> ctypes.CDLL | None:
        for path in self._built(self._name):
            with suppress(OSError, AttributeError):
                # Loading a damaged library could crash the process.
                if not path.name.endswith(c_build.name_ending(path.read_bytes())):
                    path.unlink()
                    continue
                library = ctypes.CDLL(str(path))
                for name, (returns, takes) in self._signatures.items():
                    getattr(library, name).restype, getattr(library, name).argtypes = returns, takes
                return library
        return None

    def _build(self, compiler: list[str]) -> Path | None:
        """Start a build, or join one, and return its marker. None if this compiler is known not to serve."""
        program = Path(compiler[0]).resolve()
        stem = self._folder / f"{self._name}-{_digest(program, program.stat().st_mtime, compiler[1:])}"
        marker = stem.with_suffix(c_build.MARKER)
        # The marker only spares other processes the work. Two builds at once do no harm.
        if _is_newer(marker, _BUILD_PATIENCE):
            self._untried = chain([compiler], self._untried)  # in case that build dies
            return marker
        # A whole library that does not load would only come out the same again.
        if self._built(stem.name) or _is_newer(stem.with_suffix(c_build.FAILED), _RETRY_AFTER):
            return None
        self._folder.mkdir(parents=True, exist_ok=True)
        marker.touch()
        builder = subprocess.Popen(
            [sys.executable, "-I", "-S", c_build.__file__, str(stem), *compiler, *self._flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=self._folder,
            start_new_session=True,
        )
        assert builder.stdin is not None
        with builder.stdin:
            builder.stdin.write(self._text.encode())
        threading.Thread(target=builder.wait, daemon=True).start()
        return marker

    def _explain(self) -> str:
        cause = "no C compiler that works was found."
        if self._built(self._name):
            cause = f"the library in {self._folder} does not load. {_OTHER_CACHE}"
        return cause if zig_compiler() else f'{cause} Get a compiler with: pip install "rewet-opt[compiler]"'

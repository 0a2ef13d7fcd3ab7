"""A library of C code that is built once, in the background, and kept in the user's cache folder.

Nothing depends on the build succeeding: a caller that gets no library does the same work in Python.
"""

import ctypes
import hashlib
import itertools
import os
import platform
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from platformdirs import user_cache_path

from rewet_opt.log import log
from rewet_opt.numerics import c_build
from rewet_opt.numerics.c_build import AVX2_FLAGS, Compiler, compilers, zig_compilers
from rewet_opt.progress import report_compiler, stop_if_cancelled

_POLL_SECONDS = 0.05  # between two checks of whether a build has finished
_STALE_BUILD_SECONDS = 30.0  # a build that has not touched its marker for this long has died
_RETRY_SECONDS = 3600.0  # before a compiler that failed is tried again
_LONG_JOB_SECONDS = 3.0  # a shorter job would gain too little from compiled code to be worth a warning

_BUILD_SCRIPT = Path(c_build.__file__).read_bytes()  # it holds the options for every compiler
_OTHER_CACHE = "Set REWET_OPT_CACHE to a folder that can hold programs."

Signatures = dict[str, tuple[Any, list[Any]]]  # each function's return type, and those of its arguments


def processor_flags() -> Sequence[str]:
    features = np.show_config(mode="dicts").get("SIMD Extensions", {})
    has_avx2 = {"AVX2", "X86_V3"} & {*features.get("baseline", ()), *features.get("found", ())}
    return AVX2_FLAGS if has_avx2 else ()


def _build_settings() -> list[object]:
    """What a library depends on besides its source. Any compiler may have built it."""
    users_options = os.environ.get("CC", "").split()[1:]
    return [
        _BUILD_SCRIPT,
        users_options,
        processor_flags(),
        casadi.__version__,
        sys.platform,
        platform.machine(),
    ]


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
    """Whether any process that shares the cache, such as a worker, is building a library."""
    markers = _cache_folder().glob(f"*{c_build.MARKER}")
    return any(_is_newer(marker, _STALE_BUILD_SECONDS) for marker in markers)


class _SlowRuns:
    """Warns once, with the cause, when a job has run for some time without compiled code."""

    def __init__(self) -> None:
        self.cause: str | None = None
        self._since: float | None = None
        self._once = threading.Lock()

    def note(self, cause: str | None) -> None:
        """Record why a run, here or on a worker, had no compiled code. With None, it had some."""
        if cause is None:
            return
        self.cause, self._since = cause, self._since or time.monotonic()
        if time.monotonic() - self._since >= _LONG_JOB_SECONDS and self._once.acquire(blocking=False):
            log.warning(f"This job would run up to 20 times faster with compiled code, but {cause}")


slow_runs = _SlowRuns()


def _start_builder(source: str, stem: Path, compiler: Compiler) -> None:
    """Start `c_build` apart from the terminal, so that neither Ctrl-C nor the end of this run stops it."""
    detached: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        detached = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    builder = subprocess.Popen(
        [sys.executable, "-I", "-S", c_build.__file__, str(stem), *compiler.command()],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=stem.parent,
        **detached,
    )
    assert builder.stdin is not None
    with builder.stdin:
        builder.stdin.write((compiler.runtime + source).encode())
    threading.Thread(target=builder.wait, daemon=True).start()


class CachedLibrary:
    """Loads a library from the cache, or starts to build it.

    A `key` is any text that changes whenever the source does. With one, the source is only generated if the
    library has to be built. The file's name is three hashes: of the key and the build settings, of the
    compiler, and of its own bytes.
    """

    def __init__(
        self, source: Callable[[], str], signatures: Signatures, key: Callable[[], str] | None = None
    ) -> None:
        self._source, self._signatures = cache(source), signatures
        self._library: ctypes.CDLL | None = None
        self._awaited_marker: Path | None = None
        self._why_missing: str | None = None
        self._next_poll = 0.0
        self._polling = threading.Lock()
        if os.environ.get("REWET_OPT_COMPILE") == "0":
            return
        self._name = _digest((key or self._source)(), *_build_settings())
        self._folder = _cache_folder()
        self._untried = compilers(processor_flags())
        self._load_or_build()

    def get(self, wait: bool = False) -> ctypes.CDLL | None:
        """The library. It is None if it cannot be built, and during the build unless you `wait`."""
        while self._awaited_marker and (wait or time.monotonic() >= self._next_poll):
            with self._polling:
                self._next_poll = time.monotonic() + _POLL_SECONDS
                if self._awaited_marker and not _is_newer(self._awaited_marker, _STALE_BUILD_SECONDS):
                    self._load_or_build()
            if self._awaited_marker and wait:
                report_compiler(awaited=True)
                stop_if_cancelled()
                time.sleep(_POLL_SECONDS)
        report_compiler(awaited=False)
        slow_runs.note(self._why_missing)
        return self._library

    def _load_or_build(self) -> None:
        try:
            self._library = self._load()
            while not self._library and (compiler := next(self._untried, None)):
                if marker := self._build(compiler):
                    self._awaited_marker = marker
                    return
                self._library = self._load()  # another process may just have finished it
            self._why_missing = None if self._library else self._explain_failure()
        except OSError as error:
            self._why_missing = f"it cannot be kept in {self._folder} ({error.strerror}). {_OTHER_CACHE}"
        self._awaited_marker = None

    def _built_files(self, prefix: str) -> list[Path]:
        return sorted(self._folder.glob(f"{prefix}-*{c_build.SUFFIX}"))

    def _load(self) -> ctypes.CDLL | None:
        for path in self._built_files(self._name):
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

    def _build(self, compiler: Compiler) -> Path | None:
        """Start a build or join a running one, and return its marker. None if this compiler has failed."""
        program = compiler.program.resolve()
        stem = self._folder / f"{self._name}-{_digest(program, program.stat().st_mtime, compiler.options)}"
        marker = stem.with_suffix(c_build.MARKER)
        # The marker is not a lock. It only saves work, because two builds at once do no harm.
        if _is_newer(marker, _STALE_BUILD_SECONDS):
            self._untried = itertools.chain([compiler], self._untried)  # in case that build dies
            return marker
        # If this compiler made an undamaged library that does not load, it would only make the same again.
        if self._built_files(stem.name) or _is_newer(stem.with_suffix(c_build.FAILED), _RETRY_SECONDS):
            return None
        self._folder.mkdir(parents=True, exist_ok=True)
        source = self._source()
        marker.touch()
        _start_builder(source, stem, compiler)
        return marker

    def _explain_failure(self) -> str:
        cause = "no C compiler that works was found."
        if self._built_files(self._name):
            cause = f"the library in {self._folder} does not load. {_OTHER_CACHE}"
        return cause if zig_compilers() else f'{cause} Get a compiler with: pip install "rewet-opt[compiler]"'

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
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from platformdirs import user_cache_path

from rewet_opt.numerics import c_build

_LOOK_EVERY = 0.05  # seconds
_BUILD_PATIENCE = 30.0  # seconds; a build that began longer ago has died
_RETRY_AFTER = 3600.0  # seconds, for a compiler that failed

Signatures = dict[str, tuple[Any, list[Any]]]  # each function's return type, and those of its arguments


def _flags() -> list[str]:
    flags = [
        "-O3",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fno-semantic-interposition",
        "-fPIC",
        "-shared",
    ]
    features = np.show_config(mode="dicts").get("SIMD Extensions", {})
    if {"AVX2", "X86_V3"} & {*features.get("baseline", ()), *features.get("found", ())}:
        flags += ["-mavx2", "-mfma"]
    return flags


def _compiler() -> list[str] | None:
    if chosen := os.environ.get("CC"):
        command = [chosen] if shutil.which(chosen) else shlex.split(chosen)
        return command if command and shutil.which(command[0]) else None
    return next(([found] for name in ("cc", "gcc", "clang") if (found := shutil.which(name))), None)


class CachedLibrary:
    """A library's name holds a hash of its source, flags and versions, and another of its own bytes."""

    def __init__(self, source: Callable[[], str], signatures: Signatures) -> None:
        self._signatures = signatures
        self._library: ctypes.CDLL | None = None
        self._building = False
        self._next_look = 0.0
        if os.environ.get("REWET_OPT_COMPILE") == "0":
            return
        text, flags = source(), _flags()
        identity = repr((text, flags, casadi.__version__, sys.platform, platform.machine()))
        folder = Path(os.environ.get("REWET_OPT_CACHE") or user_cache_path("rewet_opt")).absolute()
        self._stem = folder / hashlib.sha256(identity.encode()).hexdigest()[:24]
        with suppress(OSError, ValueError):
            self._load()
            if self._library is None and (compiler := _compiler()):
                self._start_build(text, [*compiler, *flags])

    def get(self, wait: bool = False) -> ctypes.CDLL | None:
        """The library, or None while it is being built and where it cannot be."""
        while self._building and (wait or time.monotonic() >= self._next_look):
            self._next_look = time.monotonic() + _LOOK_EVERY
            self._building = self._under_way()
            if not self._building:
                self._load()
            elif wait:
                time.sleep(_LOOK_EVERY)
        return self._library

    def _is_newer(self, suffix: str, seconds: float) -> bool:
        try:
            return abs(time.time() - self._stem.with_suffix(suffix).stat().st_mtime) < seconds
        except OSError:
            return False

    def _under_way(self) -> bool:
        return self._is_newer(c_build.MARKER, _BUILD_PATIENCE)

    def _failed_lately(self, command: list[str]) -> bool:
        record = self._stem.with_suffix(c_build.FAILED)
        return self._is_newer(c_build.FAILED, _RETRY_AFTER) and record.read_bytes() == repr(command).encode()

    def _load(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}-*"):
            with suppress(OSError, AttributeError):
                # Loading a damaged library could crash the process.
                if path.name != c_build.library_name(self._stem, path.read_bytes()):
                    path.unlink()
                    continue
                library = ctypes.CDLL(str(path))
                for name, (returns, takes) in self._signatures.items():
                    getattr(library, name).restype, getattr(library, name).argtypes = returns, takes
                self._library = library
                return

    def _start_build(self, text: str, command: list[str]) -> None:
        if self._failed_lately(command):
            return
        if not self._under_way():
            self._stem.parent.mkdir(parents=True, exist_ok=True)
            # The marker only spares other processes the work. Two builds at once do no harm.
            self._stem.with_suffix(c_build.MARKER).touch()
            builder = subprocess.Popen(
                [sys.executable, "-I", "-S", c_build.__file__, str(self._stem), *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self._stem.parent,
                start_new_session=True,
            )
            assert builder.stdin is not None
            with builder.stdin:
                builder.stdin.write(text.encode())
            threading.Thread(target=builder.wait, daemon=True).start()
        self._building = True

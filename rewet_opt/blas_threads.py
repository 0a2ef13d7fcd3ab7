"""Holds BLAS to one thread, so that sums come in the same order wherever a task runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi ships OpenBLAS under a name of its own."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)

_lock = threading.Lock()
_holders = 0
_before: dict[str, tuple[Any, int]] = {}  # each library and its own number of threads, by its path


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the whole process, so the last of several threads to leave lifts it."""
    global _holders
    pools = threadpoolctl.ThreadpoolController()
    try:
        with _lock:
            _holders += 1
            for library in pools.select(user_api="blas").lib_controllers:
                _before.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(1)
        with pools.select(user_api="openmp").limit(limits=1):  # this one is each thread's own
            yield
    finally:
        with _lock:
            _holders -= 1
            while _before and not _holders:
                library, count = _before.popitem()[1]
                library.set_num_threads(count)

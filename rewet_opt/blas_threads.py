"""Limits BLAS to one thread, so that sums are rounded in the same way wherever a task runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi ships OpenBLAS under a file name that threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)

_lock = threading.Lock()
_holders = 0
_before: dict[str, tuple[Any, int]] = {}  # by path: each library and its original thread count


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit applies to the whole process, so it is lifted only when the last thread leaves the block."""
    global _holders
    pools = threadpoolctl.ThreadpoolController()
    try:
        with _lock:
            _holders += 1
            for library in pools.select(user_api="blas").lib_controllers:
                _before.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(1)
        with pools.select(user_api="openmp").limit(limits=1):  # this limit is per thread
            yield
    finally:
        with _lock:
            _holders -= 1
            while _before and not _holders:
                library, count = _before.popitem()[1]
                library.set_num_threads(count)

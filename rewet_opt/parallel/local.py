"""Workers on this machine. Each has a pool to itself, so that its death costs only its own chunk."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

IDLE_SECONDS = 60
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# Workers wait here between jobs, with their imports done and their models built.
_idle: list[ProcessPoolExecutor] = []
_starting = threading.Lock()


def workers_are_waiting() -> bool:
    return bool(_idle)


def _prepare_worker(parent: int) -> None:
    # Ctrl-C reaches every process of the terminal. The parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    # On Windows the parent's id never changes, and an orphan leaves after IDLE_SECONDS instead.
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in this block inherits the hold, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _working_folder_ignored() -> Iterator[None]:
    """Or else a process started in this block would import a user's random.py in place of Python's."""
    with _starting:
        before = os.environ.get("PYTHONSAFEPATH")
        os.environ["PYTHONSAFEPATH"] = "1"
        try:
            yield
        finally:
            if before is None:
                del os.environ["PYTHONSAFEPATH"]
            else:
                os.environ["PYTHONSAFEPATH"] = before


def _take_worker() -> ProcessPoolExecutor:
    try:
        return _idle.pop()
    except IndexError:
        return ProcessPoolExecutor(
            1, timeout=IDLE_SECONDS, initializer=_prepare_worker, initargs=(os.getpid(),), env=ONE_THREAD
        )


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self.capacity = count
        self.lost = 0
        self._busy: dict[Future[Any], tuple[list[int], ProcessPoolExecutor]] = {}

    def send(self, places: list[int], work: Callable[[], Any]) -> None:
        with _working_folder_ignored():
            worker = _take_worker()
        try:
            with _working_folder_ignored(), _interrupts_held():
                self._busy[worker.submit(work)] = places, worker
        except TerminatedWorkerError:  # it died between two chunks
            self.lost += 1
            worker.shutdown(kill_workers=True)
            self.send(places, work)
        except KeyboardInterrupt:
            worker.shutdown(kill_workers=True)
            raise

    def receive(self, meanwhile: Callable[[], None]) -> tuple[list[int], Any]:
        # Without a timeout, Ctrl-C cannot interrupt the wait on Windows.
        while not (done := wait(self._busy, timeout=0.25, return_when=FIRST_COMPLETED).done):
            meanwhile()
        future = done.pop()
        places, worker = self._busy[future]
        try:
            finished = future.result()
            _idle.append(worker)
        except TerminatedWorkerError:
            finished = None
            self.lost += 1
            worker.shutdown(kill_workers=True)
        del self._busy[future]
        return places, finished

    def close(self) -> None:
        while self._busy:
            _, (_, worker) = self._busy.popitem()
            worker.shutdown(kill_workers=True)

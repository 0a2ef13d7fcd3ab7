"""Other processes that take work: those that loky starts on this machine, or a Dask cluster's.

Both return `concurrent.futures` futures, so the runner treats them alike.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, Protocol

from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import InputError, SolveError
from rewet_opt.progress import stop_if_cancelled
from rewet_opt.versions import package_versions

IDLE_SECONDS = 60  # a local worker that has had no work for this long exits
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

CONNECT_SECONDS = 5
WAIT_FOR_WORKERS_SECONDS = 120
CHUNKS_PER_DASK_WORKER = 2  # one runs while the next one travels

# Local workers wait here between jobs, with their imports done and their models built.
_idle: list[ProcessPoolExecutor] = []
_starting = threading.Lock()
# A Dask worker may have several threads, and IPOPT's linear solver is not thread-safe.
_one_at_a_time = threading.Lock()


class Workers(Protocol):
    capacity: int  # how many pieces of work may be under way at once
    lost: int  # how many workers have died

    def submit(self, work: Callable[[], Any]) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Any:
        """The value of a future that is done, or None if its worker died."""

    def check(self) -> None:
        """Take note of workers that came or went, and raise an error if the work cannot go on."""

    def close(self) -> None:
        """Stop whatever is still under way."""


def workers_are_waiting() -> bool:
    return bool(_idle)


def _prepare_worker(parent: int) -> None:
    # Ctrl-C reaches every process of the terminal. The parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """End this worker when its parent ends, even if the parent was killed."""
    if sys.platform == "win32":  # there an orphan keeps the id of its parent
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C. A process that starts meanwhile inherits that, so its imports cannot be interrupted."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would unblock it
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _working_folder_ignored() -> Iterator[None]:
    """Keep a process that starts meanwhile from importing, say, a user's random.py in place of Python's."""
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
    """Each worker has a pool to itself, because one death breaks a whole pool and all the work in it."""

    def __init__(self, count: int) -> None:
        self.capacity = count
        self.lost = 0
        self._busy: dict[Future[Any], ProcessPoolExecutor] = {}

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        with _working_folder_ignored():
            worker = _take_worker()
        try:
            with _working_folder_ignored(), _interrupts_held():
                future = worker.submit(work)
                self._busy[future] = worker
        except TerminatedWorkerError:  # it died while it was idle
            self.lost += 1
            worker.shutdown(kill_workers=True)
            return self.submit(work)
        except KeyboardInterrupt:
            worker.shutdown(kill_workers=True)
            raise
        return future

    def result(self, future: Future[Any]) -> Any:
        try:
            value = future.result()
        except TerminatedWorkerError:
            self.lost += 1
            self._busy.pop(future).shutdown(kill_workers=True)
            return None
        _idle.append(self._busy.pop(future))
        return value

    def check(self) -> None:
        """There is nothing to do: a death shows in its future, and a new worker starts when one is needed."""

    def close(self) -> None:
        while self._busy:
            _, worker = self._busy.popitem()
            worker.shutdown(kill_workers=True)


def _run_alone(work: Callable[[], Any]) -> Any:
    with _one_at_a_time, one_blas_thread():
        return work()


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'needs Dask. Install it with: pip install "rewet-opt[dask]"', ("scheduler",)
            ) from None
        self.capacity = self.lost = 0
        self._worker_died: type[Exception] = distributed.KilledWorker
        self._address = address
        self._seen: set[str] = set()
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}). Give the address that "
                "`dask scheduler` printed, such as tcp://127.0.0.1:8786.",
                ("scheduler",),
            ) from None
        try:
            self._check_installed(f"the Dask scheduler at {address}", self._client.run_on_scheduler)
            self.check()
            self._executor = self._client.get_executor(pure=False)
        except BaseException:
            self._client.close()
            raise

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        return self._executor.submit(_run_alone, work)

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except self._worker_died:
            return None
        except CancelledError:
            raise self._job_dropped() from None

    def check(self) -> None:
        """If the cluster has no workers, this waits for one."""
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while time.monotonic() < deadline:
            if self._client.status != "running":
                raise self._job_dropped()
            try:
                present = set(self._client.nthreads())
            except OSError:
                raise self._job_dropped() from None
            for worker in sorted(present - self._seen):  # one may join at any time
                self._check_installed(f"the worker {worker}", partial(self._ask_worker, worker))
            self._seen |= present
            self.capacity, self.lost = CHUNKS_PER_DASK_WORKER * len(present), len(self._seen - present)
            if present:
                return
            stop_if_cancelled()
            time.sleep(0.2)
        raise SolveError(
            f"the Dask cluster at {self._address} has had no workers for {WAIT_FOR_WORKERS_SECONDS} s. "
            "Start some with `dask worker`, and run the job again."
        )

    def close(self) -> None:
        self._client.close()  # the scheduler drops this client's tasks

    def _check_installed(self, where: str, ask: Callable[[Any], Any]) -> None:
        """The function travels by its name alone: bytecode would crash another version of Python."""
        ours = package_versions()["rewet_opt"]
        try:
            theirs = ask(package_versions).get("rewet_opt", ours)
        except OSError:
            return  # it has just left, which is noticed elsewhere
        except Exception as error:  # noqa: BLE001 - Dask relays a worker's ImportError as a bare Exception
            raise InputError(
                f"{where} has no working rewet-opt ({error}). Install {ours} there.", ("scheduler",)
            ) from None
        if "unknown" not in (ours, theirs) and theirs != ours:
            raise InputError(f"{where} has rewet-opt {theirs}. Install {ours} there.", ("scheduler",))

    def _ask_worker(self, worker: str, function: Callable[[], Any]) -> Any:
        return self._client.run(function, workers=[worker]).get(worker, {})

    def _job_dropped(self) -> SolveError:
        return SolveError(
            f"the Dask scheduler at {self._address} dropped the job. Run it again; with a checkpoint file "
            "it resumes from what had finished."
        )

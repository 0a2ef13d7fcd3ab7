"""Workers of an existing Dask cluster."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import InputError, SolveError
from rewet_opt.progress import stop_if_cancelled
from rewet_opt.versions import package_versions

CONNECT_SECONDS = 5
WAIT_FOR_WORKERS_SECONDS = 120
CHUNKS_FOR_EACH_WORKER = 2  # one runs while the next one travels

# A Dask worker may have several threads, and IPOPT's linear solver is not thread-safe.
_one_at_a_time = threading.Lock()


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
        self._dask: Any = distributed
        self._address = address
        self._busy: dict[Any, list[int]] = {}
        self._seen: set[str] = set()
        self._present: set[str] = set()
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}). Give the address that "
                "`dask scheduler` printed, such as tcp://127.0.0.1:8786.",
                ("scheduler",),
            ) from None
        try:
            self._check_installed(f"the Dask scheduler at {address}", self._client.run_on_scheduler)
            self._wait_for_workers()
        except BaseException:
            self._client.close()
            raise

    @property
    def capacity(self) -> int:
        return CHUNKS_FOR_EACH_WORKER * max(1, len(self._present))

    @property
    def lost(self) -> int:
        return len(self._seen - self._present)

    def send(self, places: list[int], work: Callable[[], Any]) -> None:
        self._busy[self._client.submit(_run_alone, work, pure=False)] = places

    def receive(self, meanwhile: Callable[[], None]) -> tuple[list[int], Any]:
        try:
            future = self._next_done(meanwhile)
            places = self._busy.pop(future)
            return places, future.result()
        except self._dask.KilledWorker:
            return places, None
        except CancelledError:
            raise self._gone() from None

    def close(self) -> None:
        self._client.close()  # the scheduler drops this client's tasks

    def _next_done(self, meanwhile: Callable[[], None]) -> Any:
        while True:
            with self._client.as_current():
                try:
                    done = self._dask.wait(list(self._busy), timeout=0.5, return_when="FIRST_COMPLETED").done
                except TimeoutError:
                    done = None
            self._wait_for_workers()
            if done:
                return done.pop()
            meanwhile()

    def _wait_for_workers(self) -> None:
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while time.monotonic() < deadline:
            if self._client.status != "running":
                raise self._gone()
            try:
                self._present = set(self._client.nthreads())
            except OSError:
                raise self._gone() from None
            for worker in sorted(self._present - self._seen):  # one may join at any time
                self._check_installed(f"the worker {worker}", partial(self._ask_worker, worker))
            self._seen |= self._present
            if self._present:
                return
            stop_if_cancelled()
            time.sleep(0.2)
        raise SolveError(
            f"the Dask cluster at {self._address} has had no workers for {WAIT_FOR_WORKERS_SECONDS} s. "
            "Start some with `dask worker`, and run the job again."
        )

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

    def _gone(self) -> SolveError:
        return SolveError(
            f"the Dask scheduler at {self._address} dropped the job. Run it again; with a checkpoint file "
            "it resumes from what had finished."
        )

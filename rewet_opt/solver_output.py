"""Silences CasADi's solvers, lets only one thread use them at a time, and makes Ctrl-C stop them."""

import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from types import FrameType
from typing import Any

from rewet_opt.progress import stop_if_cancelled

# Two threads in one SUNDIALS integrator crash the process, and IPOPT's linear solver is no safer.
# The lock is re-entrant because IPOPT's callbacks may call an integrator.
_one_at_a_time = threading.RLock()


@contextmanager
def casadi_call(verbose: bool) -> Iterator[list[BaseException]]:
    """Guard a long call into CasADi, which would swallow Ctrl-C or turn it into an ordinary failure.

    Yields a list that collects exceptions from Ctrl-C and from callbacks. The first is raised on exit.
    """
    raised: list[BaseException] = []

    previous: Any = signal.getsignal(signal.SIGINT)

    def interrupt(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt as error:
            raised.append(error)
            raise

    try:
        with ExitStack() as stack:
            while not _one_at_a_time.acquire(timeout=0.25):
                stop_if_cancelled()
            stack.callback(_one_at_a_time.release)
            stop_if_cancelled()
            # Signals and the standard streams belong to the main thread.
            if threading.current_thread() is threading.main_thread():
                if callable(previous):
                    stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
                sink = sys.stderr if verbose else io.StringIO()
                stack.enter_context(redirect_stdout(sink))
                stack.enter_context(redirect_stderr(sink))
            yield raised
    finally:
        if raised:
            raise raised[0] from None

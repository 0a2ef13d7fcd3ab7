"""Imports matplotlib whatever MPLBACKEND says. Drawing into files needs no backend."""

import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

# Matplotlib's settings belong to the whole process, so threads take turns with it.
matplotlib_lock = threading.RLock()


def import_matplotlib() -> Any:
    """Jupyter hands its backend on to other environments, where importing matplotlib then fails."""
    with matplotlib_lock:
        if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", "")):
            return import_module("matplotlib")
        try:
            matplotlib = import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
        return matplotlib

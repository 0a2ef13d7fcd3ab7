"""Read measurements as labs save them: file → grid of cells → sections → table with roles → readings."""

from .exposure_log import read_schedule
from .options import ReadOptions
from .reader import inspect_file, read_measurements, try_reading

__all__ = ["ReadOptions", "inspect_file", "read_measurements", "read_schedule", "try_reading"]

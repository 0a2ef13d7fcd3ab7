"""Read measurements as labs save them: file → grid of cells → sections → table with roles → readings."""

from rewet_opt.measurements.lab_files.exposure_log import read_schedule
from rewet_opt.measurements.lab_files.options import ReadOptions
from rewet_opt.measurements.lab_files.reader import inspect_file, read_measurements

__all__ = ["ReadOptions", "inspect_file", "read_measurements", "read_schedule"]

"""Measurements. Each module runs as `python -m benchmarks.NAME` and prints its table."""

from prefetchd.runtime import tune_process

tune_process()  # as the command line does

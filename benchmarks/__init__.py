"""Measurements. Each module runs as `python -m benchmarks.NAME` and prints its table."""

from prefetchd.mining.runtime import prepare_numpy

prepare_numpy()  # as the command line does

"""Fuzz the readers of lock files, sitemaps and lists of URLs. Arguments go to libFuzzer."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["prefetchd.ecosystems", "prefetchd.parsing", "prefetchd.warm"]):
    from fuzz.lock_checks import SEED_LOCKS, check_lock

with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(SEED_LOCKS):
        Path(corpus, str(number)).write_bytes(seed)
    options = ["-max_total_time=180", "-timeout=10", "-max_len=2048", "-print_final_stats=1", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *options, corpus], check_lock)
    atheris.Fuzz()

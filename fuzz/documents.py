"""Fuzz the readers of indexes, pages, playlists and manifests. Arguments go to libFuzzer."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["prefetchd", "m3u8", "isodate", "nodesemver"]):
    from fuzz.document_checks import SEED_DOCUMENTS, check_document

with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(SEED_DOCUMENTS):
        Path(corpus, str(number)).write_bytes(seed)
    options = ["-max_total_time=180", "-timeout=10", "-max_len=1024", "-print_final_stats=1", *sys.argv[1:]]
    atheris.Setup([sys.argv[0], *options, corpus], check_document)
    atheris.Fuzz()

"""Fuzzers: `pip install atheris`, then `python -m fuzz.lines` or `python -m fuzz.logformat`."""

"""Fuzz the built-in formats."""

from fuzz.runner import run

run("check_lines", "SEED_LINES")

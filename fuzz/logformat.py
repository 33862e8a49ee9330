"""Fuzz the logformat compiler, and the readers that it builds."""

from fuzz.runner import run

run("check_logformat", "SEED_FORMATS")

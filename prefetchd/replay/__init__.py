"""Drives the predictor from an old log, against a model of Squid's cache."""

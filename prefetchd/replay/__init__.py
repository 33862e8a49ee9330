"""Replays an old log through the daemon's predictor, against a model of Squid's cache.

`trace` reads the log, `freshness` works out what each request costs and how long its object keeps,
`engine` plays it out in time, and `simulation` compares the strategies.
"""

"""Replays an old log through the daemon's predictor, against a model of Squid's cache. It sends nothing.

`trace` cuts logs into a part to learn from and a part to score. `demand` works out once what each request
costs and how long its object keeps, `engine` plays that out in time, and `simulation` does so for each
strategy. `assessment` and `page` say what the results mean, and `tuning` searches for better settings.
"""

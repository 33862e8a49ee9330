"""Fill the cache from what is known to be coming.

`inputs` reads each file into a lock: URLs, and requirements that only an index can resolve. `run` walks
those, and has the `fetcher` put each URL through the guard and load it. Then Squid is asked what it holds.
"""

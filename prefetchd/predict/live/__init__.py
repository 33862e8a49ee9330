"""What the live log shows, in bounded memory: evidence for the sources and for the budget alike.

`urls` has a record for each URL, `transitions` counts which request follows which, and `pace` measures
how busy the proxy is. `counts` keeps the three up to date.
"""

"""What the live log shows, in bounded memory: evidence for the sources and for the budget alike.

`urls` has a record for each URL, `announcements` counts which request announces which, and `pace` measures
how busy the proxy is. `counts` keeps the three up to date.
"""

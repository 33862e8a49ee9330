"""Fetching a list of objects into Squid, for `hoard` and `warm`.

The `loader` sends them in order. `proxy` then asks Squid what it holds, and `causes` says why not the rest.
"""

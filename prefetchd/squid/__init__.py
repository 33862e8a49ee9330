"""Talks to Squid, and keeps the knowledge of its headers and error pages from the rest.

`session` sends a request to the proxy and nowhere else. `client` turns a Prefetch into an Outcome, reading
the headers with `replies`. `cures` words what an operator can do when Squid turns us away.
"""

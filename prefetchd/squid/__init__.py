"""Talks to Squid, and keeps the knowledge of its headers and error pages from the rest.

`session` sends a request to the proxy and nowhere else, with the client's own `request_headers`. `client`
turns a Prefetch into an Outcome: `replies` reads the headers, `receipts` our own log lines, and `probes` ask
Squid whether its copy is fresh. `cures` says what an operator can do when Squid turns us away.
"""

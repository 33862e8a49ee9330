"""Talks to Squid, and keeps the knowledge of its headers and error pages from the rest.

`session` sends a request to the proxy and nowhere else, with the client's own `request_headers`. `client`
turns a Prefetch into an Outcome: `probes` ask Squid before and after whether its copy is fresh, and `replies`
reads the headers. `cures` words what an operator can do when Squid turns us away.
"""

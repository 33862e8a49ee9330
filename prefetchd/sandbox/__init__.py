"""A private Squid and a local site on loopback, for the demo, the tests and the benchmarks.

The `squid` can reach nothing but a `site`, and an `installation` runs the real command line beside it.
`web_demo` and `pip_demo` play the same visits through them without the daemon, and with it.
"""

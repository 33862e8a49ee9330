"""A private Squid and a local site on loopback, for the demo, the tests and the benchmarks."""

"""A prefetching sidecar for Squid. Its public surface is the command line, not these modules."""

__version__ = "0.1.0"

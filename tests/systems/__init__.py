"""What we ship, on the systems that people run: `make test-systems`, as root on Debian.

`make-root` builds a small Debian for each suite, once, under $SYSTEMS_CACHE. squids.py runs the
Squid-facing tests against the Squid of each. package.py boots throw-away overlays of them, with no network,
and installs dist/*.deb. manual.py follows the README and the guides there. No file here is named test_*,
so `make test` passes them over.
"""

"""How long real clients wait behind a real Squid: without prefetching, with the daemon, and with an oracle.

`programs` holds the clients, their jobs and what the origin publishes for them. `history` records their past
visits. Each of the `situations` has one of the `scenes` drawn from a seed, which a `trial` plays on a new
Squid, and `targets` that judge the result. prefetchd is driven through its command line alone.

Packages are downloaded once, by the machine's own clients. The clients under test know no way out but the
private Squid, and Squid knows none but the local origin. README.md has the method.
"""

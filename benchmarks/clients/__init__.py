"""How long real clients wait behind a real Squid: without prefetching, with the daemon, and with an oracle.

`programs` holds the clients, their jobs and what the origin publishes for them. `history` records their past
visits. A `situation` says what Squid holds and who comes, and a `trial` plays it once on a new Squid.
`targets` judges the result. prefetchd is driven through its command line alone, with what `init` writes.

It needs Debian 12 with squid, postgresql, chromium, ffmpeg, npm, gpg and binutils.
Packages are downloaded once, by the machine's own clients, to ~/.cache/prefetchd-benchmarks. The clients
under test know no way out but the private Squid, and Squid knows none but the local origin.
"""

"""`prefetchd setup`: makes a Squid a cache for package registries that use HTTPS.

`folder` gathers the files: the certificates, a squid.conf and the runners' settings, the last two from
`templates/`. `install` hands them to this machine's Squid. Every write goes through `changes`, which puts
everything back if a later step fails.
"""

"""Fetching a list of objects into Squid, for `hoard` and `warm`.

The `loader` sends them in order, and `redirects` says where some lead. `proxy` then asks Squid what it holds,
`causes` says why not the rest, and `tunnels` finds the hosts whose copies no client could get.
"""

"""Fill the cache before the link goes away.

`history` is mined into `rules`, whose tails for the current transactions become `candidates`. The `plan`
puts them through the guard and cuts them to a budget, and `fetching` has what is left loaded through Squid.
Squid is then asked what it holds, and the `negative_cache` keeps what did not last for the next hoard.
"""

"""Fill the cache before the link goes away.

`history` is mined into `rules`, whose tails for the current transactions become `candidates`. The `plan`
puts them through the guard and cuts them to a budget, and the `loader` fetches what is left through Squid.
"""

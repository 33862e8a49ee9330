"""The `budget` strategy: fetch whatever is worth the current price of waste.

`habits` counts which request announces which, in a bounded `catalogue` of URLs. `copies` follows what
the cache holds, and what it would hold without us. `allowance` turns the budget that is left into a price,
and `strategy` weighs the one against the other. `learned` is what outlives a restart.
"""

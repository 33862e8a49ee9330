"""Transactions and counting, on integer arrays. Nothing here knows a database or a log.

Rules: `transactions` groups requests, `tally` counts the `urls` and `pairs` of a day, and `frequent` adds
tallies up, through `spill` where they outgrow memory. Itemsets of any size: `baskets`, then `itemsets`.
"""

"""From log lines to published rules. `train` runs the steps in order.

`ingest` stores each line once, `counting` finds the frequent URLs and pairs, reusing the saved `tallies` of
unchanged days, and `derive` makes the rows of the rule tables. `offline` does the same with no database.
"""

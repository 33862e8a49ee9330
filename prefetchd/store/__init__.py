"""The history and the rules, in SQLite or PostgreSQL.

`database` gives the transactions, and `tables` the schema. `rows` turns requests into rows, which `sources`
commits together with their place in the log, once `overlap` has left out those that are stored already.
`history` and `rules` read and change the tables, and `days` keeps the copy of the history that is mined.
`pruning` and `erasure` delete.
"""

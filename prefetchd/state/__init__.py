"""The one owner of `state_dir`.

`directory` lists every kind of file once, and says how it is pruned and erased. Whoever keeps a file gets
its path there, so a new kind is one more line, and `forget` cannot miss it. All is private to one user, and
all but the journal and the counters can be made again from the database.
"""

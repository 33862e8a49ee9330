"""Rules for slices of the history, from a cache of mined chunks.

`facts` keeps the history as a row a transaction, one file a day. `planning` turns a `question` into the
`regions` that answer it. `counting` mines a region into a `chunk`, `cache` keeps each as a `chunk_file`
within a budget by one of the `policies`, `filling` decides how much a miss mines, and `engine` wires these
together.

A group always lies within one chunk, so counts are never added across chunks. That is what keeps an itemset
that is frequent over a month, but not on each of its days.
"""

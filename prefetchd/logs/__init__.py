"""Access logs in, Requests out. Nothing above this package knows how a line is spelled.

`streams` turns a file, packed or not, into whole lines, and `formats` turns those into Requests. `reader`
joins the two for a finished log; `cursor`, `rotation` and `tail` do so for one that grows and is rotated.
`own` tells prefetchd's lines from its clients', and `survey` counts what a log holds.
"""

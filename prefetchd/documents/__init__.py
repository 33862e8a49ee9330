"""Reads what a document names, within limits and in a process of its own: indexes, pages and playlists.

`items` gives one name to all versions of a file. Each reader is a pure function, and trusts nothing.
"""

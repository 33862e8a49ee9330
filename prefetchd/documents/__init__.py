"""What a document names: package indexes, pages, playlists and manifests.

`items` gives one name to all versions of a file. Each reader is a pure function from bytes to links, and
trusts nothing in them.
"""

"""Fetches the segments ahead of a viewer, from the playlist alone.

`streams` finds a segment's place in the playlists that were read, and `source` follows each viewer.
"""

"""What the video source knows.

`streams` finds a segment's place in the playlists that were read. A `viewing` follows one viewer on one
track, and the `audience` says how far viewers tend to watch.
"""

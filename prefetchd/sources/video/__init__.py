"""What the video source knows.

`streams` finds a segment's place in the playlists that were read. A `viewer` has a `viewing` for each
track, and the `audience` says how far viewers tend to watch. Until a viewer's `trial` is over, little is
fetched for them.
"""

"""The limits on reading one document. Those on what it may hold are in `parsing.links`."""

LARGEST_BODY = 32 << 20  # bytes of a prefetch that are kept for reading; a larger one is read from the cache
LARGEST_INDEX = 512 << 20  # bytes of an index or a wheel, packed or unpacked; these are read in pieces
LARGEST_SMALL = 1 << 20  # bytes, as Squid sends them; a larger index waits for a process of its own
MOST_SECONDS, MOST_SECONDS_IF_LARGE = 10.0, 60.0
MOST_MEMORY = 512 << 20  # of the process that reads

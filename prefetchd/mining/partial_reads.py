"""Which objects are mostly of use in parts, such as a film in one file. A whole copy of one is waste.

A partial reader is a client that took a part of an object, and not the whole of it in the same hour. So a
resumed download counts, and an installer that looks at a wheel's tail before it downloads it does not.
"""

from prefetchd.columns import Array

READING_MS = 3_600_000

_FEWEST_READERS = 2
_LEAST_SHARE = 0.1  # resumed downloads make up a percent or two of an ordinary file's readers


def is_read_in_parts(partial_readers: int | Array, whole_readers: int | Array) -> bool | Array:
    readers = partial_readers + whole_readers
    return (partial_readers >= _FEWEST_READERS) & (partial_readers >= _LEAST_SHARE * readers)

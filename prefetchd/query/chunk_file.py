"""A chunk as a file: an outline of all its runs, and then each bucket's itemsets as one table.

The itemsets that a question needs are the first of each group's, so a hit reads those and skips the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from prefetchd.columns import Array
from prefetchd.query.chunk import Bucket, Chunk
from prefetchd.query.regions import Region
from prefetchd.store import paged

_NO_ROWS = np.zeros((0, 0), np.uint8)
_OUTLINED = 4  # of a bucket's fields


class ChunkHeader(NamedTuple):
    region: Region
    stamp: int  # of its days: cheap to check
    digest: int  # of its own transactions: settles whether a change to those days touched it

    @classmethod
    def from_json(cls, value: Any) -> "ChunkHeader":
        return cls(Region.from_json(value[0]), *value[1:])


def pack(chunk: Chunk, header: ChunkHeader) -> bytes:
    runs = [column for bucket in chunk.buckets for column in bucket[:_OUTLINED]]
    tables = [[np.hstack([bucket.items, bucket.head_counts])] for bucket in chunk.buckets]
    return paged.pack(header, [[chunk.members, chunk.totals, chunk.compressed_text(), *runs], *tables])


def outline(file: paged.PagedFile) -> Chunk:
    """Enough to tell what the chunk guarantees. Its buckets have no rows."""
    members, totals, text, *runs = file.section(0)
    buckets = [
        Bucket._make((*runs[at : at + _OUTLINED], _NO_ROWS, _NO_ROWS))
        for at in range(0, len(runs), _OUTLINED)
    ]
    return Chunk(members, totals, buckets, text)


def whole(file: paged.PagedFile) -> Chunk:
    chunk = outline(file)
    buckets = [_with_rows(bucket, file.section(size)[0]) for size, bucket in enumerate(chunk.buckets, 1)]
    return chunk._replace(buckets=buckets)


def scan(file: paged.PagedFile, outlined: Chunk, needs: Array, max_size: int) -> Chunk:
    """As `Chunk.frequent`, but for the rows of single URLs, which give no rule."""
    buckets = []
    for size, bucket in enumerate(outlined.buckets[:max_size], 1):
        frequent = bucket.frequent(needs)
        groups, counts, lengths = bucket.groups[frequent], bucket.counts[frequent], bucket.lengths[frequent]
        found = bucket._replace(groups=groups, counts=counts, lengths=lengths)
        spans = _spans(frequent, bucket.lengths)
        buckets.append(_with_rows(found, file.rows(size, spans)) if size > 1 else found)
    return Chunk(outlined.members, outlined.totals, buckets, outlined.text)


def _spans(chosen: Array, lengths: Array) -> list[list[int]]:
    """The first row and the end of each stretch of chosen runs."""
    padded, firsts = np.zeros(len(chosen) + 2, bool), np.zeros(len(chosen) + 1, np.int64)
    padded[1:-1], firsts[1:] = chosen, lengths
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    spans: list[list[int]] = firsts.cumsum().take(edges).reshape(-1, 2).tolist()
    return spans


def _with_rows(bucket: Bucket, table: Array) -> Bucket:
    size = table.shape[1] // 2
    return bucket._replace(items=table[:, :size], head_counts=table[:, size:])

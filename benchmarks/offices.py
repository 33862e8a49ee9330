"""A large log: copies of the bu-feb trace laid over one another as separate offices."""

import gzip
import heapq
import zlib
from collections.abc import Iterator
from pathlib import Path

_SHIFT = 1234.567  # seconds between one office and the next


def write_offices(traces: Path, target: Path, copies: int = 28) -> Path:
    """Each office has its own clients, shifted times, and half of the sites to itself. Kept if it exists."""
    if target.exists():
        return target
    rows = []
    for half in ("train", "test"):
        with gzip.open(traces / f"bu-feb.{half}.log.gz", "rt") as trace:
            rows += [line.split(None, 7) for line in trace]
    rows.sort(key=lambda row: float(row[0]))
    draft = target.with_suffix(".partial")
    with draft.open("w") as log:
        log.writelines(line for _, line in heapq.merge(*(_office(rows, number) for number in range(copies))))
    return draft.rename(target)


def _office(rows: list[list[str]], number: int) -> Iterator[tuple[float, str]]:
    shift = number * _SHIFT % 43200
    for stamp, elapsed, client, result, size, method, url, rest in rows:
        time = float(stamp) + shift
        scheme, _, path = url.partition("://")
        if zlib.crc32(path.partition("/")[0].encode()) % 2:
            url = f"{scheme}://o{number}.{path}"
        client = f"{10 + number // 256}.{number % 256}.{client.split('.', 2)[2]}"
        yield time, f"{time:.3f} {elapsed:>6} {client} {result} {size} {method} {url} {rest}"

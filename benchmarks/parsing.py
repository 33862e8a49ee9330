"""CPU time to parse a line in each format, beside a split() that checks nothing.

python -m benchmarks.parsing TRACES_FOLDER
"""

import gzip
import sys
import time
from collections.abc import Callable
from pathlib import Path

from prefetchd.logs.formats import Parser
from prefetchd.model import Request

_CUSTOM = '{"time":%ts.%03tu,"client":"%>a","method":"%rm","url":"%ru","status":%>Hs,"bytes":%<st}'


def split_only(block: bytes) -> list[Request]:
    return [
        Request(
            float(f[0]), int(f[1]), f[2], f[3][:-4], int(f[3][-3:]), int(f[4]), f[5], f[6], f[7], f[8], f[9]
        )
        for f in map(str.split, block.decode().splitlines())
    ]


def as_combined(r: Request) -> str:
    when = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(r.time))
    request = f'"{r.method} {r.url} HTTP/1.1" {r.status} {r.size}'
    return f'{r.address} - - [{when}] {request} "-" "Mozilla/5.0 (X11; Linux)" {r.result}:{r.hierarchy}'


def as_json(r: Request) -> str:
    start = f'{{"time":{r.time:.3f},"client":"{r.address}","method":"{r.method}"'
    return f'{start},"url":"{r.url}","status":{r.status},"bytes":{r.size}}}'


def microseconds(parse: Callable[[bytes], list[Request]], lines: list[str], per_block: int) -> float:
    blocks = ["\n".join([*lines[n : n + per_block], ""]).encode() for n in range(0, len(lines), per_block)]
    began = time.process_time()
    parsed = sum(len(parse(block)) for block in blocks)
    spent = time.process_time() - began
    assert parsed > 0.99 * len(lines)
    return spent / len(lines) * 1e6


def main(traces: Path) -> None:
    data = gzip.decompress((traces / "bu-feb.train.log.gz").read_bytes())
    native, requests = data.decode().splitlines(), Parser().parse(data)
    cases = {
        "`split()`, no checks": (split_only, native, 500),
        "native": (Parser().parse, native, 500),
        "extended": (Parser().parse, [f'{line} ae="gzip, deflate, br, zstd"' for line in native], 500),
        "native, a line at a time": (Parser().parse, native, 1),
        "native behind syslog": (Parser().parse, [f"Feb  1 00:00:00 gw squid[7]: {s}" for s in native], 500),
        "combined": (Parser().parse, list(map(as_combined, requests)), 500),
        "a JSON logformat": (Parser(_CUSTOM).parse, list(map(as_json, requests)), 500),
    }
    del requests
    rounds = [[microseconds(*case) for case in cases.values()] for _ in range(3)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    print("| Lines | µs a line | Against `split()` |\n|---|---:|---:|")
    for name, spent in zip(cases, best, strict=True):
        print(f"| {name} | {spent:.1f} | {spent / best[0]:.1f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Do rules by group of clients beat everybody's rules? python -m benchmarks.groups TRACES"""

import sys
from collections import Counter, defaultdict
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.model import Request, host_of
from prefetchd.replay.results import CacheModel
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import read_trace
from prefetchd.store.privacy import subnet_of


def by_subnet(train: list[Request]) -> dict[str, list[str]]:
    subnets = sorted({subnet_of(request.address) for request in train})
    return {f"net{number}": [subnet] for number, subnet in enumerate(subnets)}


def by_interest(train: list[Request], count: int) -> dict[str, list[str]]:
    """Clients with the same favourite site, leaving out the home page's, which everybody visits."""
    home = Counter(host_of(request.url) for request in train).most_common(1)[0][0]
    sites = defaultdict(Counter)
    for request in train:
        if (site := host_of(request.url)) != home:
            sites[request.address][site] += 1
    fans = defaultdict(list)
    for client, visits in sites.items():
        fans[visits.most_common(1)[0][0]].append(client)
    largest = sorted(fans.values(), key=len, reverse=True)[:count]
    return {f"fans{number}": clients for number, clients in enumerate(largest)}


def main(traces: Path) -> None:
    trace = read_trace(traces / "bu-feb.train.log.gz", traces / "bu-feb.test.log.gz", Settings())
    simulator = Simulator(trace, CacheModel(ttl=3600))
    groupings = {
        "None": {},
        "By /24": by_subnet(trace.train),
        "By favourite site": by_interest(trace.train, 8),
    }
    print("| Groups | Hit gain | Extra requests | Extra bytes |\n|---|---:|---:|---:|")
    for name, groups in groupings.items():
        settings = Settings().changed(mining={"by_group": bool(groups)}, query={"groups": groups})
        got = simulator.run(settings, strategies=("top",)).figures("top")
        label = f"{name} ({len(groups)})" if groups else name
        print(f"| {label} | {got.hit_gain:+.1%} | {got.extra_requests:.1%} | {got.extra_bytes:.1%} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

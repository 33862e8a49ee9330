"""Squid keeps what we fetch from any https host, but clients get it only from the hosts that it bumps."""

import asyncio
import re
from collections.abc import Iterable

from prefetchd.config import Settings
from prefetchd.model import host_of
from prefetchd.squid.bumping import Treatment, client_ports, treatment_at
from prefetchd.squid.conf import SquidConf, local_conf


async def treatment_of_hosts(settings: Settings, urls: Iterable[str]) -> dict[str, Treatment]:
    """For the host and port of each https URL. Each is tried once, with one of these, which were loaded."""
    samples = {host_of(url): url for url in urls if url.startswith("https://")}
    conf = local_conf(settings) if samples else None
    treatments = await asyncio.gather(
        *(asyncio.to_thread(_treatment, settings, conf, url) for url in samples.values())
    )
    return dict(zip(samples, treatments, strict=True))


def name_of(host: str) -> str:
    """Without its port."""
    return re.sub(r":\d+$", "", host)


def about_tunnel(host: str) -> str:
    return (
        f"clients get a tunnel to {name_of(host)}, and so never see Squid's copy; "
        f"if it is a registry, run `prefetchd setup {name_of(host)}` with your other ones"
    )


def _treatment(settings: Settings, conf: SquidConf | None, url: str) -> Treatment:
    # The clients of a reverse or an intercepting proxy send no CONNECT, so a tunnel proves nothing there.
    has_other_ways = conf and (
        conf.all("https_port") or any("accel" in words for words in conf.all("http_port"))
    )
    if conf and not (conf.bumping_ports or has_other_ways):
        return Treatment.TUNNELLED
    found = Treatment.UNKNOWN
    for port in client_ports(settings, conf):
        if (treatment := treatment_at(settings, port, url)) is Treatment.BUMPED:
            return treatment
        if treatment is Treatment.TUNNELLED and not has_other_ways:
            found = treatment
    return found

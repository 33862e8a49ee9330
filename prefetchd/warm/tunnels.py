"""Squid keeps what we fetch from any https host, but clients get it only from the hosts that it bumps."""

import asyncio
from urllib.parse import urlsplit

from prefetchd.config import Settings
from prefetchd.model import host_of
from prefetchd.squid.bumping import Treatment, client_ports, treatment_at
from prefetchd.squid.conf import SquidConf, local_conf
from prefetchd.warm.report import Report, Wanted


async def check_tunnels(settings: Settings, report: Report) -> None:
    """Marks as missing what no client could get. Each host is tried once, with a URL that was loaded."""
    by_host: dict[str, list[Wanted]] = {}
    for wanted in report.cached:
        if wanted.url.startswith("https://"):
            by_host.setdefault(host_of(wanted.url), []).append(wanted)
    conf = local_conf(settings) if by_host else None
    treatments = await asyncio.gather(
        *(asyncio.to_thread(_treatment, settings, conf, objects[0].url) for objects in by_host.values())
    )
    for objects, treatment in zip(by_host.values(), treatments, strict=True):
        host = urlsplit(objects[0].url).hostname or ""
        if treatment is Treatment.UNKNOWN:
            report.unchecked_hosts.append(host)
        elif treatment is Treatment.TUNNELLED:
            for wanted in objects:
                wanted.why_missing = (
                    f"clients get a tunnel to {host}, and so never see Squid's copy; run `prefetchd setup "
                    f"{host}` with your other registries, or give the port that bumps it with --proxy"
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

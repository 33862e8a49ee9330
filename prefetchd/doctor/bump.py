"""Whether clients' HTTPS reaches the cache at all."""

from urllib.parse import urlsplit

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.logs.tunnels import is_tunnel
from prefetchd.model import Request, host_of
from prefetchd.squid.bumping import Treatment, client_ports, treatment_at
from prefetchd.squid.conf import SquidConf

_THIS_MACHINE = "127.0.0.1", "::1"


def check_bump(settings: Settings, conf: SquidConf | None, url: str, recent: list[Request]) -> Finding:
    host = urlsplit(url).hostname or ""
    latest, treatments = _latest_of_clients(host, recent), []
    for port in client_ports(settings, conf):
        treatments.append(treatment_at(settings, port, url))
        if treatments[-1] is Treatment.BUMPED:
            message = f"Squid bumps {host} on port {port.number}"
            if latest and is_tunnel(latest):
                message += f", but the latest client's connection, from {latest.address}, was a tunnel"
                return Finding("https", Level.WARN, message, f"Point the clients at port {port.number}.")
            return Finding("https", Level.OK, message)
    # As on a reverse proxy, or a bumping port that we do not know of.
    if latest and not is_tunnel(latest):
        return Finding("https", Level.OK, f"the log shows clients' requests inside HTTPS to {host}")
    if latest or Treatment.TUNNELLED in treatments:
        message = f"clients get a tunnel to {host}, so they never see what Squid has cached"
        hosts = " ".join(dict.fromkeys([*(conf.registries if conf else ()), host]))
        cure = (
            f"For a package registry, run `sudo prefetchd setup --install {hosts}`, "
            "adding any host that its files come from (docs/https.md)."
        )
        return Finding("https", Level.FAIL, message, cure)
    message = f"could not connect to {host} through Squid as a client does, to see whether it is bumped"
    return Finding("https", Level.WARN, message, "Let a client ask for this URL, and run this again.")


def _latest_of_clients(host: str, recent: list[Request]) -> Request | None:
    """Leaves out this machine, whose lines may be those of an earlier check."""
    for request in reversed(recent):
        if request.learnable and request.url.startswith("https://"):
            authority = host_of(request.url)
        else:
            authority = request.url if is_tunnel(request) else ""
        if authority.partition(":")[0] == host and request.address not in _THIS_MACHINE:
            return request
    return None

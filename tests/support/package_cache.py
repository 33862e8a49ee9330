"""A private Squid that includes what `prefetchd setup` wrote."""

import http.client
import ssl
from contextlib import closing, contextmanager

from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.sandbox.squid import HOSTS, Squid, free_port
from tests.support.registries import REGISTRIES, UNRELATED, Registries, origin_certificate


class PackageCache:
    def __init__(self, squid, origin, port):
        self.squid, self.origin, self.port = squid, origin, port
        self.folder = squid.directory / "setup"
        self.ca, self.origin_ca = self.folder / "ca.crt", squid.directory / "origin.pem"

    def get(self, host, path, trusting=None, **headers):
        """As a client that checks certificates strictly. Gives the reply, read."""
        trust = ssl.create_default_context(cafile=trusting or self.ca)
        trust.verify_flags |= ssl.VERIFY_X509_STRICT
        with closing(http.client.HTTPSConnection("127.0.0.1", self.port, context=trust)) as connection:
            connection.set_tunnel(host, self.origin.port)
            connection.request("GET", path, headers={k.replace("_", "-"): v for k, v in headers.items()})
            reply = connection.getresponse()
            reply.read()
        return reply


@contextmanager
def package_cache(cli, extra="", *, trusts_origin=True, **registries):
    trust = "tls_outgoing_options cafile={directory}/origin.pem\n" * trusts_origin
    hosts = (*HOSTS, *REGISTRIES, UNRELATED)
    squid = Squid(f"{trust}{EXTENDED_SQUID_CONF}\n{extra}", log_format="prefetchd", hosts=hosts)
    origin = Registries(origin_certificate(squid.directory), **registries)
    cache = PackageCache(squid, origin, free_port())
    cli.run("setup", *REGISTRIES, "--out", cache.folder, "--listen", f"127.0.0.1:{cache.port}")
    squid.config.write_text(f"include {cache.folder}/squid.conf\n{squid.config.read_text()}")
    cli.beside(squid)
    with origin, squid:
        yield cache

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import JsonFlag, console, print_json, printable, say, settings_of
from prefetchd.model import PrefetchdError, UsageError

if TYPE_CHECKING:
    from prefetchd.config import Settings
    from prefetchd.setup.folder import PackageCache


def command(
    context: typer.Context,
    hosts: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="HOST",
            help="The registries to cache, with any hosts that their files come from. With none, it lists "
            "the hosts that carry most of the log's tunnelled bytes, and writes nothing.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write. Default: ./prefetchd-setup, or with --install /etc/squid/prefetchd.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="[ADDRESS:]PORT",
            help="The new port that Squid opens for package clients. Default: as in the last run, or 3129.",
        ),
    ] = None,
    install: Annotated[
        bool,
        typer.Option(
            "--install",
            help="Also put the files in place for Debian's Squid, add a disk cache if it has none, and "
            "reload or restart it. If that fails, everything is put back.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Make Squid a cache for package registries that use HTTPS."""
    from prefetchd.setup import install as installing
    from prefetchd.setup.arguments import parse_hosts, parse_listen
    from prefetchd.setup.changes import Changes
    from prefetchd.setup.folder import PackageCache, last_listen
    from prefetchd.setup.local_squid import LocalSquid

    port, squid = None if listen is None else parse_listen(listen), LocalSquid()
    if not hosts:
        _offer_hosts(settings_of(context), as_json)
        if install:
            raise UsageError("Nothing was installed. Name the hosts that Squid may decrypt.")
        return
    names = parse_hosts(hosts)
    folder = (out or (squid.folder if install else Path("prefetchd-setup"))).resolve()
    folders = [folder, squid.folder] if install else [folder]
    port = port or last_listen(folders)
    if install:
        installing.check_installable(squid, port)
    cache = PackageCache.plan(names, port, squid, folders)
    notes = cache.warnings()
    try:
        with Changes() as changes:
            cache.write(folder, changes)
            if install:
                notes += installing.install(cache, changes, say)
    except PrefetchdError as error:
        raise PrefetchdError(f"{error}\nEverything was put back as it was.") from None
    if as_json:
        facts = {"hosts": names, "folder": str(folder), "proxy": port.proxy_url, "ca": cache.ca_state}
        print_json(facts | {"installed": install, "notes": notes})
    else:
        _print_next_steps(cache, folder, install)
    for note in notes:
        say(f"\n{note}")


def _print_next_steps(cache: "PackageCache", folder: Path, installed: bool) -> None:
    hosts, proxy = ", ".join(cache.hosts), cache.listen.proxy_url
    ca = {"new": "a new CA", "kept": "the same CA as before", "changed": "a changed CA"}[cache.ca_state]
    print(printable(f"Wrote {folder}, with {ca}."))
    if installed:
        print(f"Squid caches {hosts} for clients of {proxy}.")
    else:
        print(f"To cache {hosts} for clients of {proxy},")
        print("run this again with --install, or put this line at the top of squid.conf and reload Squid:")
        print(f"  include {folder}/squid.conf")
    print(f"\nCopy {folder}/runner to each runner. It holds no secret. Then, there:")
    print("  sudo sh runner/install.sh       # once: trusts the CA, and sets up apt")
    print("  . runner/env.sh                 # in each job: pip, uv and npm")
    print("  mvn -s runner/settings.xml ...  # Maven")
    print("For an image, paste runner/Dockerfile into yours.")


def _offer_hosts(settings: "Settings", as_json: bool) -> None:
    from prefetchd.cli.tunnels import tunnel_table
    from prefetchd.logs.reader import LogReader
    from prefetchd.logs.tunnels import Tunnels
    from prefetchd.setup.arguments import is_host_name
    from prefetchd.setup.local_squid import LocalSquid

    log = settings.squid.access_log
    # Just after an install our own log is nearly empty, while Squid's usual one beside it is not.
    logs = [path for path in {log, log.with_name("access.log")} if path.is_file()]
    tallies = [Tunnels(LogReader(path, settings)) for path in logs if path.stat().st_size]
    tunnels = max(tallies, key=lambda each: each.bytes, default=Tunnels())
    offered = [each for each in tunnels.busiest() if is_host_name(each.host)]
    if not offered:
        raise UsageError(f"{log} shows no tunnelled host. Name your registries: prefetchd setup HOST...")
    if as_json:
        print_json({"offered": [asdict(each) for each in offered]})
        return
    console().print(tunnel_table(tunnels))
    if cached := LocalSquid().registries():
        print(f"\nSquid caches {printable(', '.join(cached))} already, so the command names them again.")
        print('A new host changes the CA. Hand that out first, as under "Add a host" in docs/https.md.')
    hosts = dict.fromkeys([*cached, *(each.host for each in offered)])
    print("\nSquid will decrypt the hosts that you name, so keep only the package registries:")
    print(printable(f"  sudo prefetchd setup --install {' '.join(hosts)}"))

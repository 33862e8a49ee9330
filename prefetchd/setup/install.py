"""Hands the files to this machine's Squid, and takes them back if Squid will not have them."""

import os
import shutil
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prefetchd.model import PrefetchdError
from prefetchd.report.figures import size
from prefetchd.setup.arguments import Listen
from prefetchd.setup.changes import Changes, File
from prefetchd.setup.folder import HEADING, LARGEST_ON_DISK, PackageCache
from prefetchd.setup.local_squid import LocalSquid
from prefetchd.squid.conf import read_conf

# Squid reads conf.d in the order of the names, and the first refresh_pattern that matches wins.
INCLUDE_FILE, DISK_FILE = "conf.d/00-prefetchd-packages.conf", "conf.d/prefetchd-disk.conf"

_LARGEST_CACHE, _SMALLEST_CACHE = 20 << 30, 256 << 20
_SECONDS_TO_LISTEN = 20
_OUR_CLIENTS = {"localhost", "prefetchd", "manager"}


def check_installable(squid: LocalSquid, listen: Listen) -> None:
    """Refuses what is sure to fail, before anything is written."""
    if not squid.program or not (squid.etc / "conf.d").is_dir():
        raise PrefetchdError(
            f"--install needs Debian's Squid, with {squid.etc}/conf.d: sudo apt install squid-openssl. On "
            "another system, leave --install out and include the squid.conf that is written."
        )
    if not os.access(squid.etc / "conf.d", os.W_OK):
        raise PrefetchdError(f"--install writes to {squid.etc}. Run it with sudo.")
    if squid.lacks_openssl:
        raise PrefetchdError(
            "This Squid lacks OpenSSL, so it cannot cache HTTPS. Run: sudo apt install squid-openssl"
        )
    if squid.conf().listens_on(listen.port):
        raise PrefetchdError(f"Squid uses port {listen.port} already. Choose another with --listen.")
    ours = squid.folder / "squid.conf"
    was_ours = ours.exists() and read_conf(ours).listens_on(listen.port)
    if error := _why_not_bindable(listen._replace(port=0) if was_ours else listen):
        raise PrefetchdError(f"Squid could not listen on {listen}: {error}. Choose another with --listen.")


def install(cache: PackageCache, changes: Changes, announce: Callable[[str], None]) -> list[str]:
    """Gives what the operator should know. On a failure, Squid is left running with its old config."""
    squid = cache.squid
    cache.write(squid.folder, changes)
    include = f"{HEADING}. Delete this file to undo it.\ninclude {squid.folder}/squid.conf\n"
    changes.write(squid.etc / INCLUDE_FILE, File(include.encode()))
    had_disk = squid.conf().has_cache_dir
    notes = [] if had_disk else [_add_disk_cache(squid, changes)]
    if f"{squid.folder}/server.crt" not in squid.parse():
        raise PrefetchdError(f"{squid.etc}/squid.conf lacks the line: include {squid.etc}/conf.d/*.conf")
    if not squid.is_running():
        notes.append("Squid is not running. Start it with: sudo systemctl start squid")
    elif squid.conf().has_cache_dir == had_disk:
        _apply(squid.reload, cache, changes)
    else:
        announce("Restarting Squid for its new disk cache. That takes about half a minute.")
        _apply(squid.restart, cache, changes)
    return notes + _what_holds_it_back(squid)


def _apply(action: Callable[[], None], cache: PackageCache, changes: Changes) -> None:
    try:
        action()
        _wait_for_port(cache.listen)
    except PrefetchdError:
        changes.undo()
        with suppress(PrefetchdError):  # the first failure is the one that explains
            (cache.squid.reload if cache.squid.is_running() else cache.squid.restart)()
        raise


def _add_disk_cache(squid: LocalSquid, changes: Changes) -> str:
    room = min(_LARGEST_CACHE, shutil.disk_usage(squid.spool).free // 2) if squid.spool.is_dir() else 0
    if room < _SMALLEST_CACHE:
        return f"{squid.spool} has no room for a disk cache, so packages are kept in memory alone."
    # Only rock can be shared by several workers.
    if (squid.conf().last("workers") or "1") != "1":
        line = f"cache_dir rock {squid.spool} {room >> 20}"
    else:
        line = f"cache_dir aufs {squid.spool} {room >> 20} 16 256"
    text = f"{HEADING}, as Squid had no disk cache. The size, in MB, is yours to change.\n{line}\n"
    changes.write(squid.etc / DISK_FILE, File(text.encode()))
    return f"Added a disk cache of {size(room)} in {squid.spool}. Its size is set in {squid.etc / DISK_FILE}."


def _what_holds_it_back(squid: LocalSquid) -> list[str]:
    conf, notes = read_conf(squid.etc / "squid.conf"), []
    if conf.has_cache_dir and conf.largest_object < LARGEST_ON_DISK:
        notes.append(
            f"Your own config limits objects to {size(conf.largest_object)}, so larger ones are not kept. "
            "See its maximum_object_size, and max-size on its cache_dir."
        )
    allowed = [set(words[1:]) for words in conf.all("http_access") if words[0] == "allow"]
    if all(names & _OUR_CLIENTS for names in allowed):
        runners = Path(squid.etc, "conf.d/runners.conf")
        notes.append(
            "Squid lets in only this machine. To let in the runners on your private networks:\n"
            f"  echo 'http_access allow localnet' | sudo tee {runners} && sudo squid -k reconfigure"
        )
    return notes


def _why_not_bindable(listen: Listen) -> str | None:
    family = socket.AF_INET6 if ":" in (listen.address or "") else socket.AF_INET
    with socket.socket(family) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((listen.address or "", listen.port))
        except OSError as error:
            return error.strerror
    return None


def _wait_for_port(listen: Listen) -> None:
    """By connecting: a trial bind could take the port at the moment that Squid wants it."""
    deadline = time.monotonic() + _SECONDS_TO_LISTEN
    while time.monotonic() < deadline:
        time.sleep(0.5)  # a reload closes the old ports first
        with suppress(OSError), socket.create_connection((listen.address or "127.0.0.1", listen.port), 2):
            return
    raise PrefetchdError(f"Squid did not open port {listen.port}. Its cache.log says why.")

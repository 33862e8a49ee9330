import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from prefetchd.cli.common import (
    JsonFlag,
    QuietFlag,
    grouped,
    print_json,
    printable,
    progress,
    say,
    settings_of,
)
from prefetchd.model import WEB_SCHEMES, Result, UsageError, counted
from prefetchd.report.figures import size

if TYPE_CHECKING:
    from prefetchd.ecosystems.base import Platform
    from prefetchd.warm.report import Entry, Report

_SYSTEMS = {"linux": "linux", "macos": "darwin", "darwin": "darwin", "windows": "win32", "win32": "win32"}
_MACHINES = {"amd64": "x86_64", "x64": "x86_64", "arm64": "aarch64"}
_KNOWN_MACHINES = ("x86_64", "aarch64", "i686", "armv7l", "ppc64le", "s390x", "riscv64")
_PLATFORM = re.compile(r"([a-z0-9]+)(?:-(\w+))?(?:-(glibc|musl))?(?:-?(\d{1,2}\.\d{1,2}))?")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="package-lock.json, pnpm-lock.yaml, yarn.lock, uv.lock, poetry.lock, pylock.toml, "
            "requirements.txt, pom.xml, a sitemap or a list of URLs. - is standard input.",
        ),
    ],
    index: Annotated[str, _option("URL", "The registry, where a file does not name it.")] = "",
    python: Annotated[str, _option("X.Y", "The target's Python. Default: the one that runs this.")] = "",
    platform: Annotated[
        str,
        _option(
            "NAME",
            "The target, as in linux-aarch64, linux-x86_64-musl, linux-x86_64-glibc2.28, macos-arm64 or "
            "windows-x86_64. Default: this machine.",
        ),
    ] = "",
    all_extras: Annotated[
        bool, typer.Option("--all-extras", help="Also a Python project's optional extras and groups.")
    ] = False,
    installer: Annotated[
        Literal["pip", "uv"], typer.Option(help="Whose headers to send for a requirements file.")
    ] = "pip",
    proxy: Annotated[str, _option("URL", "Squid's HTTP port. Default: squid.proxy.")] = "",
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the URLs and send nothing.")] = False,
    quiet: QuietFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Fill the cache from lock files, sitemaps or lists of URLs."""
    if index and (not index.startswith(WEB_SCHEMES) or "?" in index):
        raise UsageError("--index: not an http:// or https:// URL with no query")
    machine = _platform(platform, python)
    settings = _with_proxy(settings_of(context), proxy)

    import asyncio

    from prefetchd.ecosystems.locks import Target
    from prefetchd.warm.inputs import read_input
    from prefetchd.warm.run import warm

    target = Target(machine, index, all_extras, installer)
    inputs = [read_input(name, target) for name in dict.fromkeys(files)]
    if settings.prefetch.dry_run and not dry_run:
        say("prefetch.dry_run is set, so nothing is fetched.")
    with progress(quiet=quiet) as on_progress:
        dry_run |= settings.prefetch.dry_run
        report = asyncio.run(warm(inputs, target, settings, on_progress, dry_run=dry_run))
    if as_json:
        print_json(report.as_json())
    elif not quiet:
        _print(report)
    for host in report.unchecked_hosts:
        say(f"Could not tell whether Squid bumps {host}. Clients get these copies only if it does.")
    if missing := report.missing:
        say("\n".join(_groups("Would not be cached" if dry_run else "Not cached", missing)))
        raise typer.Exit(1)
    if not report.objects:
        say("Nothing to fetch: the files name nothing that a cache can hold.")


def _with_proxy(settings: Any, proxy: str) -> Any:
    try:
        return settings.changed(squid={"proxy": proxy}) if proxy else settings
    except ValueError:
        raise UsageError("--proxy: give Squid's address as in http://127.0.0.1:3128") from None


def _platform(name: str, python: str) -> "Platform":
    import platform
    import sys

    from prefetchd.ecosystems.base import Platform

    if python and not re.fullmatch(r"3\.\d{1,2}(\.\d{1,3})?", python):
        raise UsageError("--python: give a version, as in 3.12")
    python = python or platform.python_version()
    if not name:
        libc, version = platform.libc_ver() if sys.platform == "linux" else ("glibc", platform.mac_ver()[0])
        machine = _MACHINES.get(platform.machine().lower(), platform.machine())
        return Platform(python, sys.platform, machine, "glibc" if libc == "glibc" else "musl", version)
    system, machine, libc, version = (
        parts.groups("") if (parts := _PLATFORM.fullmatch(name.lower())) else [""] * 4
    )
    machine = _MACHINES.get(machine, machine or "x86_64")
    if system not in _SYSTEMS or machine not in _KNOWN_MACHINES:
        raise UsageError("--platform: give linux, macos or windows and a processor, as in linux-aarch64")
    return Platform(python, _SYSTEMS[system], machine, libc or "glibc", version)


def _print(report: "Report") -> None:
    from prefetchd.loading.proxy import Held
    from prefetchd.loading.redirects import without_query

    fine = report.cached
    for each in fine if report.dry_run else ():
        print(printable(without_query(each.url)))
    for line in _groups("Skipped", report.skipped):
        print(line)
    if report.dry_run:
        more = ", and then what the indexes among them lead to" * report.is_partial
        print(f"Would fetch {counted(len(fine), 'object')}{more}.")
    elif report.objects:
        there = sum(bool(each.outcome and each.outcome.result is Result.ALREADY_CACHED) for each in fine)
        print(
            f"Fetched {size(report.fetched_bytes)}. Squid holds {len(fine):,} of "
            f"{counted(len(report.required), 'object')}; it had {there:,} already."
        )
        if stale := sum(each.held is Held.STALE for each in fine):
            print(f"For {stale:,} of them Squid will ask the origin whether they have changed.")
        if redirects := sum(each.redirect is not None for each in report.objects):
            print(
                f"Followed {counted(redirects, 'redirect')}, for which clients may still wait on the origin."
            )


def _groups(title: str, entries: "list[Entry]") -> list[str]:
    return grouped(title, [(each.why, f"{each.file}: {each.entry}") for each in entries])

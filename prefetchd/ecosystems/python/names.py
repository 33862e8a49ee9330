"""What the names of Python's projects and files say."""

import re
from typing import NamedTuple
from urllib.parse import unquote

_WHEEL = re.compile(r"([\w.]+)-(\d[^-]*)(?:-(\d[^-]*))?-([\w.]+)-([\w.]+)-([\w.]+)(\.whl(?:\.metadata)?)")
_SOURCE = re.compile(r"([A-Za-z0-9][\w.-]*)-(\d[^-]*?)(\.(?:tar\.(?:gz|bz2|xz)|tgz|zip)(?:\.metadata)?)")
_SEPARATORS = re.compile(r"[-_.]+")
_OLDEST_SYSTEM = re.compile(r"(?<=linux)(?:1|2010|2014|_\d+_\d+)|(?<=macosx)_\d+_\d+")


class FileName(NamedTuple):
    project: str
    version: str
    kind: str  # the end of the name, less what a release may change in it
    build: str = ""
    tags: tuple[tuple[str, str, str], ...] = ()  # of a wheel: each Python, ABI and platform that it is for


def project_name(name: str) -> str:
    """In the one spelling that indexes use (PEP 503)."""
    return _SEPARATORS.sub("-", name).lower()


def file_name(url: str) -> FileName | None:
    name = url.partition("?")[0].rpartition("/")[2]
    if len(name) > 255:
        return None
    if not name.endswith((".whl", ".whl.metadata")) and (source := _SOURCE.fullmatch(name)):
        return FileName(project_name(source[1]), unquote(source[2]), source[3])
    if not (wheel := _WHEEL.fullmatch(name)):
        return None
    project, version, build, pythons, abi, platforms, ending = wheel.groups()
    # A release often raises the oldest Python or system that it runs on, and serves the same machines.
    python = "cp3" if abi == "abi3" else max(pythons.split("."))
    platform = min(_OLDEST_SYSTEM.sub("", platforms).split("."), key=lambda tag: (tag[:1] != "m", tag))
    tags = tuple((p, a, s) for p in pythons.split(".") for a in abi.split(".") for s in platforms.split("."))
    kind = f"-{python}-{abi}-{platform}{ending}"
    return FileName(project_name(project), unquote(version), kind, build or "", tags)

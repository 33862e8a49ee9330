"""Which wheels, Pythons and markers fit a machine, and what a wheel says of the machine that took it."""

import re
import sys
from functools import lru_cache

from prefetchd.ecosystems.base import Platform
from prefetchd.ecosystems.python.names import FileName

_USUAL_GLIBC, _USUAL_MACOS = "2.36", "14.0"
_LEGACY_LINUX = {17: "manylinux2014", 12: "manylinux2010", 5: "manylinux1"}
_MACHINE_NAMES = {("darwin", "aarch64"): "arm64", ("win32", "x86_64"): "AMD64", ("win32", "aarch64"): "ARM64"}
_SYSTEM_TAG = re.compile(r"(manylinux|musllinux|macosx|win)(?:_(\d{1,2})_(\d{1,2})|\d+)?_(\w+)")


def python_of(platform: Platform) -> tuple[int, int, int]:
    """A wheel's name has no patch level, so one that is not given is taken to be recent."""
    numbers = [*map(int, re.findall(r"[0-9]{1,4}", platform.runtime))]
    major, minor, patch, *_ = [*(numbers if len(numbers) > 1 else list(sys.version_info[:2])), 99]
    return major, minor, patch


@lru_cache(maxsize=256)  # or a choice among a large project's files takes a millisecond
def admits(requires_python: str, platform: Platform) -> bool:
    from packaging.specifiers import SpecifierSet  # slow to import, and most commands never need it

    try:
        return SpecifierSet(requires_python).contains(".".join(map(str, python_of(platform))))
    except ValueError:
        return True  # pip ignores a requirement that it cannot read


def extras_in(marker: str) -> list[str]:
    """As `packaging` spells a marker."""
    return re.findall(r'extra == "([\w.-]+)"', marker)


def holds(marker: str, platform: Platform, extra: str = "") -> bool:
    from packaging.markers import Marker

    major, minor, patch = python_of(platform)
    environment = {
        "extra": extra,
        "implementation_name": "cpython",
        "platform_python_implementation": "CPython",
        "python_version": f"{major}.{minor}",
        **dict.fromkeys(("python_full_version", "implementation_version"), f"{major}.{minor}.{patch}"),
        "os_name": "nt" if platform.system == "win32" else "posix",
        "sys_platform": platform.system,
        "platform_system": "Windows" if platform.system == "win32" else platform.system.title(),
        "platform_machine": _machine(platform),
    }
    try:
        return not marker or Marker(marker).evaluate(environment)
    except (ValueError, KeyError, RecursionError):
        return False


def preference(name: FileName, platform: Platform) -> int | None:
    """Lower for a file that pip likes better, and None for one that the machine cannot use."""
    ranks = _tag_ranks(platform)
    return min((ranks[tag] for tag in name.tags if tag in ranks), default=None) if name.tags else len(ranks)


def shown_by(name: FileName, platform: Platform) -> Platform:
    for python, abi, _ in name.tags[:1]:
        if re.fullmatch(r"cp3\d{1,2}", python) and abi.startswith("cp3"):
            platform = platform._replace(runtime=f"3.{python[3:]}")
    for tag in filter(None, (_SYSTEM_TAG.fullmatch(system) for _, _, system in name.tags)):
        if preference(name, platform) is not None:
            break
        family, major, minor, machine = tag.groups()
        machine = {"arm64": "aarch64", "amd64": "x86_64", "universal2": "aarch64"}.get(machine, machine)
        system = {"macosx": "darwin", "win": "win32"}.get(family, "linux")
        platform = Platform(platform.runtime, system, machine, "musl" if family == "musllinux" else "glibc")
        if major and preference(name, platform) is None:
            platform = platform._replace(system_version=f"{major}.{minor}")
    return platform


@lru_cache(maxsize=32)
def _tag_ranks(platform: Platform) -> dict[tuple[str, str, str], int]:
    from packaging import tags

    python, systems = python_of(platform)[:2], _system_tags(platform)
    interpreter = f"cp{python[0]}{python[1]}"
    ranked = [
        *tags.cpython_tags(python, [interpreter + "m" * (python < (3, 8))], systems),
        *tags.compatible_tags(python, interpreter, systems),
    ]
    return {(tag.interpreter, tag.abi, tag.platform): rank for rank, tag in reversed([*enumerate(ranked)])}


def _system_tags(platform: Platform) -> list[str]:
    from packaging.tags import mac_platforms

    machine = _machine(platform)
    if platform.system == "win32":
        return [f"win_{machine.lower()}"]
    usual = _USUAL_MACOS if platform.system == "darwin" else _USUAL_GLIBC
    major, minor, *_ = *map(int, re.findall(r"[0-9]{1,2}", platform.system_version or usual)), 0, 0
    if platform.system == "darwin":
        return list(mac_platforms((major, minor), machine))
    if platform.libc == "musl":
        families = ["musllinux_1_2", "musllinux_1_1"]
    else:
        families = [
            name for n in range(minor, 4, -1) for name in (f"manylinux_2_{n}", _LEGACY_LINUX.get(n, ""))
        ]
    return [f"{family}_{machine}" for family in (*families, "linux") if family]


def _machine(platform: Platform) -> str:
    return _MACHINE_NAMES.get((platform.system, platform.machine), platform.machine)

"""The settings, section by section."""

import hashlib
import ipaddress
import os
import re
import socket
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from prefetchd.config.documents import DocumentSettings
from prefetchd.config.hoard import HoardSettings
from prefetchd.config.prefetch import GuardSettings, PrefetchSettings
from prefetchd.config.query import QuerySettings
from prefetchd.config.status import LoggingSettings, StatusSettings
from prefetchd.config.units import (
    Count,
    Duration,
    Fraction,
    PeriodOrAuto,
    PeriodOrOff,
    Section,
    Size,
    setting,
)


class SquidSettings(Section):
    """The Squid that prefetchd runs beside."""

    access_log: Path = setting("/var/log/squid/access.log", "The log to follow.")
    log_format: str = setting("auto", '"auto", "squid", "common", "combined", or a logformat string.')
    client: Literal["user", "address", "forwarded"] = setting(
        "user", 'What tells clients apart: "user" (the login, else the address), "address" or "forwarded".'
    )
    site: str | None = setting(
        None, "The site of a log that has paths only, as a web server's.", example="https://www.example.com"
    )
    time_zone: str | None = setting(
        None,
        'For local times with no zone or a false +0000; "local" is this machine\'s.',
        example="Europe/Berlin",
    )
    proxy: str = setting(
        "http://127.0.0.1:3128", "Squid's HTTP port; http://user:password@host:port to log in.", repr=False
    )
    source_address: str | None = setting(
        None, "The address to connect from. Every line from it counts as ours.", example="127.0.0.2"
    )

    @field_validator("site")
    @classmethod
    def _is_site(cls, value: str | None) -> str | None:
        if value is None:
            return None
        site = value.strip().rstrip("/").lower()
        if not re.fullmatch(r"https?://(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?", site, re.ASCII):
            raise ValueError('must be a scheme and a host with no path, as in "https://www.example.com"')
        return site.removesuffix(":443" if site.startswith("https") else ":80")  # as Squid spells it

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, value: str | None) -> str | None:
        try:
            return value if value is None or value == "local" else ZoneInfo(value).key
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f'must be "local" or a zone that this machine knows, such as "Europe/Berlin", got {value!r}'
            ) from None

    @field_validator("proxy")
    @classmethod
    def _is_http_url(cls, value: str) -> str:
        # The value may hold a password, so no message repeats it.
        try:
            parts = urlsplit(value)
            valid = parts.scheme == "http" and parts.hostname and parts.port != 0 and parts.path in ("", "/")
        except ValueError:
            valid = False
        if not valid or parts.query or parts.fragment:
            raise ValueError('must look like "http://127.0.0.1:3128"; %-escape odd characters in a password')
        return value

    @field_validator("source_address")
    @classmethod
    def _is_address(cls, value: str | None) -> str | None:
        return None if value is None else str(ipaddress.ip_address(value))

    @property
    def proxy_address(self) -> tuple[str, int]:
        parts = urlsplit(self.proxy)
        return parts.hostname or "", parts.port or 3128

    @property
    def proxy_name(self) -> str:
        """Host and port: safe to print."""
        host, port = self.proxy_address
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class DatabaseSettings(Section):
    """Where the history and the rules are kept."""

    url: str = setting(
        "sqlite:///prefetchd.db",
        "sqlite:///relative/path, sqlite:////absolute/path, or postgresql://user@host/name for a fleet.",
        repr=False,
    )

    @field_validator("url")
    @classmethod
    def _is_supported(cls, value: str) -> str:
        scheme, _, rest = value.partition("://")
        if scheme in ("postgres", "postgresql", "postgresql+psycopg"):
            return f"postgresql://{rest}"
        if scheme != "sqlite" or not rest.startswith("/") or rest in ("/", "/:memory:"):
            raise ValueError("must be sqlite:///FILE or postgresql://USER@HOST/NAME")
        return value

    @property
    def sqlite_path(self) -> Path | None:
        scheme, _, path = self.url.partition(":///")
        return Path(unquote(path.partition("?")[0])).absolute() if scheme == "sqlite" else None


class NodeSettings(Section):
    """This machine's part in a fleet."""

    name: str | None = setting(
        None, 'Its name in a fleet. Default: "local", or the host name on PostgreSQL.', example="gw1"
    )
    state_dir: Path | None = setting(
        None,
        "Local working files. Default: beside the SQLite file, else under ~/.local/state.",
        example="/var/lib/prefetchd/state",
    )


class TransactionSettings(Section):
    """How requests are grouped."""

    gap: PeriodOrAuto = setting(
        "30m",
        'A longer pause ends a client\'s transaction. "auto" finds the pause between jobs in the history, '
        "from 1s to 30m, so that runners behind one address are told apart.",
    )
    max_requests: Count = setting(2000, "Only this many requests of a transaction are mined.", le=10_000)


class MiningSettings(Section):
    """Which rules are kept. Support counts transactions."""

    min_support: Count = setting(5, "A URL must be in this many transactions.")
    min_pair_support: Count = setting(5, "A pair of URLs must be in this many transactions.")
    min_confidence: Fraction = setting(0.25, "A rule's confidence must be greater than this.")
    ordered: bool = setting(True, "Count a pair of URLs only in the order in which they were asked for.")
    max_lead: PeriodOrOff = setting("1m", 'The second must come within this time of the first, or "off".')
    max_ahead: Count = setting(32, "While max_lead is on, it must also come within this many requests.")
    min_fetch_time: Duration = setting("0ms", "Do not prefetch what its origin last served faster than this.")
    by_group: bool = setting(False, '"top" tries the rules of the client\'s group in query.groups first.')
    history: PeriodOrOff = setting("30d", 'Keep this much, counted back from the newest request, or "off".')
    retrain_every: PeriodOrOff = setting("off", 'For sites without cron: the daemon retrains, as in "6h".')
    memory_limit: Size = setting("1GB", "The memory that training may use for counting.", ge=256 << 20)


class PrivacySettings(Section):
    """What the history says about people."""

    client_key: str | None = setting(
        None,
        "Store clients' addresses and names as hashes under this secret.",
        example="a long random secret",
        min_length=16,
        repr=False,
    )


class Settings(Section):
    squid: SquidSettings = Field(default_factory=SquidSettings)
    database: DatabaseSettings = Field(default_factory=DatabaseSettings)
    node: NodeSettings = Field(default_factory=NodeSettings)
    transactions: TransactionSettings = Field(default_factory=TransactionSettings)
    mining: MiningSettings = Field(default_factory=MiningSettings)
    prefetch: PrefetchSettings = Field(default_factory=PrefetchSettings)
    guard: GuardSettings = Field(default_factory=GuardSettings)
    documents: DocumentSettings = Field(default_factory=DocumentSettings)
    status: StatusSettings = Field(default_factory=StatusSettings)
    logging: LoggingSettings = Field(default_factory=LoggingSettings)
    privacy: PrivacySettings = Field(default_factory=PrivacySettings)
    hoard: HoardSettings = Field(default_factory=HoardSettings)
    query: QuerySettings = Field(default_factory=QuerySettings)

    @property
    def node_name(self) -> str:
        return self.node.name or ("local" if self.database.sqlite_path else socket.gethostname())

    @property
    def state_dir(self) -> Path:
        if self.node.state_dir:
            return self.node.state_dir.absolute()
        if path := self.database.sqlite_path:
            return path.with_name(f"{path.name}.state")
        # Without the login, so that a new password keeps the directory.
        identity = f"{self.database.url.rpartition('@')[2]} {self.node_name}"
        home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        return home / "prefetchd" / hashlib.sha256(identity.encode()).hexdigest()[:12]

    def changed(self, **sections: dict[str, Any]) -> Self:
        """A checked copy, as in `changed(mining={"min_support": 2})`."""
        data = self.model_dump(exclude_unset=True)  # an explicit default is not always the same as none
        for name, values in sections.items():
            data[name] = data.get(name, {}) | values
        return self.model_validate(data)

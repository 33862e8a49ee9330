"""The [status] and [logging] sections."""

import ipaddress
import re
from typing import Literal

from pydantic import ValidationInfo, field_validator

from prefetchd.config.units import Section, is_off, setting

_LISTEN = re.compile(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})")


def _address_of(listen: str) -> tuple[str, int] | None:
    if listen == "off":
        return None
    try:
        if (parts := _LISTEN.fullmatch(listen)) and 0 < int(parts[3]) < 1 << 16:
            host = parts[1] or parts[2]
            return "127.0.0.1" if host == "localhost" else str(ipaddress.ip_address(host)), int(parts[3])
    except ValueError:
        pass
    raise ValueError(f'must be an IP address and port, as in "127.0.0.1:9315", or "off", got {listen!r}')


class StatusSettings(Section):
    """The read-only status page and metrics."""

    listen: str = setting("127.0.0.1:9315", 'Address and port, or "off".')
    token: str | None = setting(
        None,
        "Needed beyond loopback. Sent as a bearer token, or as the password in a browser.",
        example="a-long-random-secret",
        repr=False,
    )
    hosts: tuple[str, ...] = setting(
        [], "Names that may stand in a Host header, besides localhost and the address itself."
    )

    @field_validator("listen", mode="before")
    @classmethod
    def _is_address(cls, value: object) -> str:
        listen = "off" if is_off(value) else str(value)
        _address_of(listen)
        return listen

    @field_validator("token")
    @classmethod
    def _guards_the_network(cls, token: str | None, info: ValidationInfo) -> str | None:
        address = _address_of(info.data.get("listen", "off"))
        if token is None and address and not ipaddress.ip_address(address[0]).is_loopback:
            raise ValueError("is needed when status.listen is beyond loopback; try `openssl rand -hex 24`")
        if token is not None and not re.fullmatch(r"[!-~]{16,1024}", token):
            raise ValueError("must be 16 to 1024 ASCII characters, with no spaces")
        return token

    @field_validator("hosts")
    @classmethod
    def _are_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for host in hosts:
            if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*(:[0-9a-fA-F]*){2,7}", host):
                raise ValueError(f"must be names or addresses, with no port or wildcard, got {host!r}")
        return tuple(host.lower().rstrip(".") for host in hosts)

    @property
    def address(self) -> tuple[str, int] | None:
        return _address_of(self.listen)


class LoggingSettings(Section):
    """The daemon's own messages, on standard error."""

    level: Literal["debug", "info", "warning", "error"] = setting("info", '"debug" names each prefetch.')
    format: Literal["text", "json"] = setting("text", '"text" suits a terminal and journald.')

"""The headers that we send. Squid matches those named by Vary byte for byte, so they must be the client's."""

from base64 import b64encode
from urllib.parse import unquote_to_bytes, urlsplit

from prefetchd import __version__
from prefetchd.config import Settings
from prefetchd.model import Variant, host_of

_PLAIN_HTTP_ENCODINGS = "gzip, deflate"  # browsers offer br and zstd only over TLS


class RequestHeaders:
    def __init__(self, settings: Settings) -> None:
        self._https_encodings = self._http_encodings = settings.prefetch.accept_encoding
        if "accept_encoding" not in settings.prefetch.model_fields_set:
            self._http_encodings = _PLAIN_HTTP_ENCODINGS
        self._constant = {"User-Agent": f"prefetchd/{__version__}"}
        login = urlsplit(settings.squid.proxy)
        if login.username is not None:
            secret = unquote_to_bytes(login.username) + b":" + unquote_to_bytes(login.password or "")
            self._constant["Proxy-Authorization"] = f"Basic {b64encode(secret).decode()}"

    def of(self, url: str, variant: Variant, cache_control: str) -> dict[str, str]:
        encodings = self._https_encodings if url.startswith("https:") else self._http_encodings
        optional = {
            "Accept": _logged_or(variant.accept, "*/*"),
            "Accept-Encoding": _logged_or(variant.accept_encoding, encodings),
            "Cache-Control": cache_control,
        }
        return {"Host": host_of(url), **self._constant, **{k: v for k, v in optional.items() if v}}


def _logged_or(logged: str | None, default: str) -> str:
    return logged if logged is not None and logged.isascii() and logged.isprintable() else default

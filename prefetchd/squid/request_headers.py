"""The headers that we send. Squid matches those named by Vary byte for byte, so they must be the client's."""

from base64 import b64encode
from urllib.parse import unquote_to_bytes, urlsplit

from prefetchd import __version__
from prefetchd.config import Settings
from prefetchd.model import Variant, host_of

_PLAIN_HTTP_ENCODINGS = "gzip, deflate"  # browsers offer br and zstd only over TLS


class RequestHeaders:
    def __init__(self, settings: Settings) -> None:
        self._encodings = settings.prefetch.accept_encoding
        self._encodings_are_set = "accept_encoding" in settings.prefetch.model_fields_set
        self._constant = {"User-Agent": f"prefetchd/{__version__}"}
        login = urlsplit(settings.squid.proxy)
        if login.username is not None:
            secret = unquote_to_bytes(login.username) + b":" + unquote_to_bytes(login.password or "")
            self._constant["Proxy-Authorization"] = f"Basic {b64encode(secret).decode()}"

    def of(
        self, url: str, variant: Variant, cache_control: str, usual: Variant = Variant()
    ) -> dict[str, str]:
        """What `variant` does not say is taken from the settings, or else from the URL's `usual` client."""
        encodings = self._encodings
        if not self._encodings_are_set:
            encodings = usual.accept_encoding or (
                encodings if url.startswith("https:") else _PLAIN_HTTP_ENCODINGS
            )
        optional = {
            "Accept": _logged_or(variant.accept, usual.accept or "*/*"),
            "Accept-Encoding": _logged_or(variant.accept_encoding, encodings),
            "Cache-Control": cache_control,
        }
        return {"Host": host_of(url), **self._constant, **{k: v for k, v in optional.items() if v}}


def _logged_or(logged: str | None, default: str) -> str:
    return logged if logged is not None and logged.isascii() and logged.isprintable() else default

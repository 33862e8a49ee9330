"""What the origin publishes: for each URL, its bodies by media type and the headers to send with them."""

import json

from benchmarks.clients.shelf import SHELF, digest

YEAR = 365 * 86400


class Catalog:
    """`resources` maps a URL, with no escapes, to what the origin needs. Bodies are named by their hash."""

    def __init__(self, folder=SHELF):
        self.resources = {}
        self._bodies = folder / "bodies"
        self._bodies.mkdir(parents=True, exist_ok=True)

    def add(self, url, body, media_type="application/octet-stream", max_age=YEAR, headers=None):
        """`body` may be a length, for which the origin makes up the bytes."""
        self._add(url, {media_type: body}, max_age, headers)

    def add_index(self, url, bodies, max_age, headers=None):
        """`bodies` is by media type, the default first."""
        self._add(url, bodies, max_age, {"Vary": "Accept, Accept-Encoding"} | (headers or {}))

    def save(self, path):
        path.write_text(json.dumps(self.resources))

    def _add(self, url, bodies, max_age, headers):
        self.resources[url] = {
            "bodies": {media_type: self._store(body) for media_type, body in bodies.items()},
            "headers": {"Cache-Control": f"public, max-age={max_age}"} | (headers or {}),
        }

    def _store(self, body):
        if isinstance(body, int):
            return body
        path = self._bodies / digest(body)
        if not path.exists():
            path.write_bytes(body)
        return str(path)

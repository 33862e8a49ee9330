"""What the origin publishes: for each URL, its bodies by media type and how long they keep."""

import json

from benchmarks.clients.shelf import digest

YEAR = 365 * 86400


class Catalog:
    """`resources` maps a URL, with no escapes, to what the origin needs. Bodies are named by their hash."""

    def __init__(self, folder):
        self.resources = {}
        self._bodies = folder / "bodies"
        self._bodies.mkdir(exist_ok=True)

    def add(self, url, body, media_type="application/octet-stream", max_age=YEAR):
        self.resources[url] = {"bodies": {media_type: self._store(body)}, "max_age": max_age, "index": False}

    def add_index(self, url, bodies, max_age):
        """`bodies` is by media type, the default first."""
        stored = {media_type: self._store(body) for media_type, body in bodies.items()}
        self.resources[url] = {"bodies": stored, "max_age": max_age, "index": True}

    def save(self, path):
        path.write_text(json.dumps(self.resources))

    def _store(self, body):
        path = self._bodies / digest(body)
        if not path.exists():
            path.write_bytes(body)
        return str(path)

"""Plays an HLS playlist as a player with a buffer does. Leaves the files `figures` and `received`."""

import hashlib
import http.client
import json
import os
import sys
import time
from pathlib import Path
from urllib.parse import urljoin


def play(playlist, segment_seconds, buffer, leaves_after):
    """The picture starts with the first segment. With no `buffer` it downloads without a pause."""
    connection = http.client.HTTPConnection("127.0.0.1", int(os.environ["PROXY_PORT"]), timeout=120)
    received, figures = hashlib.sha256(), {"waited": 0.0, "stalled": 0.0}

    def get(url):
        began = time.monotonic()
        connection.putrequest("GET", url, skip_accept_encoding=True)
        connection.putheader("Accept", "*/*")
        connection.endheaders()
        reply = connection.getresponse()
        body = reply.read()
        figures["waited"] += time.monotonic() - began
        if reply.status != 200:
            sys.exit(f"{url}: {reply.status}")
        received.update(body)
        return body

    names = [line for line in get(playlist).decode().splitlines() if not line.startswith("#")]
    runs_dry_at = None
    for name in names[:leaves_after]:
        if buffer and runs_dry_at:
            time.sleep(max(0, runs_dry_at - buffer * segment_seconds - time.monotonic()))
        get(urljoin(playlist, name))
        now = time.monotonic()
        figures["stalled"] += max(0, now - (runs_dry_at or now))
        runs_dry_at = max(runs_dry_at or now, now) + segment_seconds
    Path("figures").write_text(json.dumps(figures))
    Path("received").write_text(received.hexdigest())


if __name__ == "__main__":
    play(sys.argv[1], *map(int, sys.argv[2:]))

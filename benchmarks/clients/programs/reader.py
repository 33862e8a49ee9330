"""Reads the pages that its arguments name in Chromium. Leaves the files `waited` and `received`."""

import hashlib
import os
import shutil
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

_READING_MS = 1000
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def read(urls):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    options = {"executable_path": chromium, "args": _OFFLINE, "proxy": {"server": os.environ["http_proxy"]}}
    waited, received, finished = 0.0, set(), []
    with sync_playwright() as playwright, playwright.chromium.launch(**options) as browser:
        page = browser.new_page()
        page.on("requestfinished", lambda request: finished.append(request))
        for url in urls:
            began = time.monotonic()
            page.goto(url)
            waited += time.monotonic() - began
            Path("waited").write_text(str(waited))
            page.wait_for_timeout(_READING_MS)
            while finished:
                reply = finished.pop().response()
                if reply.ok:
                    received.add(f"{reply.url} {hashlib.sha256(reply.body()).hexdigest()}\n")
    Path("received").write_text("".join(sorted(received)))


if __name__ == "__main__":
    read(sys.argv[1:])

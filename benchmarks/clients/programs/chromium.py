"""Chromium, reading a few pages of Python's manual as Debian ships it."""

import mimetypes
import sys
from pathlib import Path
from typing import ClassVar

from benchmarks.clients.programs.program import StockedProgram
from benchmarks.clients.shelf import run, shelved

_SITE = "http://www.origin.test"
_PACKAGES = ("python3.11-doc", "libjs-jquery", "libjs-underscore")
_ROOT = "usr/share/doc/python3.11/html"
_PAGE_LIFETIME, _ASSET_LIFETIME = 600, 86400


class Chromium(StockedProgram):
    name = "chromium"
    jobs: ClassVar = {
        "parsing": "index library/index library/language library/ast library/token library/tokenize",
        "tutorial": "index tutorial/index tutorial/introduction tutorial/errors library/math glossary",
        "logging": "index library/index library/logging howto/logging library/pathlib library/hashlib",
    }
    results = "received"

    def material(self):
        def download(folder):
            run("apt-get", "download", *_PACKAGES, cwd=folder)
            for deb in folder.glob("*.deb"):
                run("dpkg-deb", "--extract", deb, folder)

        return shelved("chromium-pages", _PACKAGES, download)

    def publish(self, catalog, material, released):
        root = material / _ROOT
        for path in sorted(root.rglob("*")):
            if path.is_file() and "_sources" not in path.parts:
                media_type = mimetypes.guess_type(path)[0] or "application/octet-stream"
                lifetime = _PAGE_LIFETIME if path.suffix == ".html" else _ASSET_LIFETIME
                catalog.add(f"{_SITE}/{path.relative_to(root)}", path.read_bytes(), media_type, lifetime)

    def commands(self, job, home):
        pages = [f"{_SITE}/{page}.html" for page in self.jobs[job].split()]
        return [[sys.executable, "-P", Path(__file__).with_name("reader.py"), *pages]]

    def waited(self, home, seconds):
        """Loading alone: neither the browser's start nor the reading."""
        return float((home / "waited").read_text())

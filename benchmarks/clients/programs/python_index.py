"""A simple index of real wheels, laid out as PyPI is: the files and their metadata are on a second host."""

import base64
import hashlib
import io
import json
import re
import sys
import zipfile
from email import message_from_bytes
from html import escape
from typing import ClassVar

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from benchmarks.clients.programs.program import StockedProgram, a_third
from benchmarks.clients.shelf import digest, run, shelved

INDEX = "https://pypi.origin.test/simple/"
_FILES = "https://files.origin.test/packages"
_INDEX_LIFETIME = 600
_FILE_HEADERS = {"Cache-Control": "max-age=365000000, immutable, public"}


class PythonIndex(StockedProgram):
    jobs: ClassVar = {
        "web": "flask flask-login flask-sqlalchemy flask-wtf gunicorn oauth2client requests rich",
        "api": "fastapi uvicorn httpx sqlalchemy alembic jinja2 requests",
        "docs": "mkdocs pytest requests rich",
    }

    has_metadata = True  # beside each wheel; many private indexes have none

    def material(self):
        def download(folder):
            pip = [sys.executable, "-m", "pip"]
            for packages in self.jobs.values():
                run(*pip, "download", "--only-binary", ":all:", "--dest", folder, *packages.split())

        return shelved("pip-packages", (self.jobs, sys.version_info[:2]), download)

    def publish(self, catalog, material, released):
        wheels = {path.name: path.read_bytes() for path in sorted(material.glob("*.whl"))}
        newer = a_third(wheels, _unpinned(wheels)) if released else ()
        projects = {}
        for filename, body in wheels.items():
            name, version, tags = filename.split("-", 2)
            current = _next(version) if filename in newer else version
            body = body if current == version else _repacked(body, version, current)
            too_new = Version(version).major + 1
            # No client should take any but the last, so their files need not be repacked.
            projects.setdefault(canonicalize_name(name), []).extend(
                [
                    _add(catalog, f"{name}-0.0.1-{tags}", body),
                    _add(catalog, f"{name}-{current}-cp311-cp311-win_amd64.whl", body),
                    _add(catalog, f"{name}-{_next(_next(version))}-{tags}", body, yanked=True),
                    _add(catalog, f"{name}-{too_new}.0rc1-{tags}", body),
                    _add(catalog, f"{name}-{too_new}.1-{tags}", body, python=">=3.99"),
                    _add(catalog, f"{name}-{current}-{tags}", body),
                ]
            )
        for project, files in projects.items():
            files.sort(key=lambda file: Version(file["filename"].split("-")[1]))
            for file in () if self.has_metadata else files:
                del file["core-metadata"]
                catalog.resources.pop(f"{file['url']}.metadata", None)
            versions = list(dict.fromkeys(file["filename"].split("-")[1] for file in files))
            document = {"meta": {"api-version": "1.1"}, "name": project, "versions": versions, "files": files}
            page = f"<!DOCTYPE html><html><body>\n{''.join(map(_anchor, files))}</body></html>"
            bodies = {
                "text/html": page.encode(),
                "application/vnd.pypi.simple.v1+json": json.dumps(document).encode(),
            }
            catalog.add_index(f"{INDEX}{project}/", bodies, _INDEX_LIFETIME)


def _next(version):
    major, minor, micro = (*Version(version).release, 0, 0)[:3]
    return f"{major}.{minor}.{micro + 1}"


def _metadata(wheel):
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        return archive.read(next(n for n in archive.namelist() if re.fullmatch(r"[^/]+-info/METADATA", n)))


def _unpinned(wheels):
    """The wheels whose next version suits all that require them."""
    required = [
        Requirement(text)
        for body in wheels.values()
        for text in message_from_bytes(_metadata(body)).get_all("Requires-Dist", [])
        if "extra ==" not in text
    ]

    def is_free(name, version, *_):
        wanted = (each for each in required if canonicalize_name(each.name) == canonicalize_name(name))
        return all(_next(version) in each.specifier for each in wanted)

    return [filename for filename in wheels if is_free(*filename.split("-"))]


def _repacked(wheel, old, new):
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        files = {
            name.replace(f"-{old}.d", f"-{new}.d"): archive.read(name)
            for name in archive.namelist()
            if not name.endswith("/")
        }
    info = next(name.partition("/")[0] for name in files if f"-{new}.dist-info/" in name)
    files[f"{info}/METADATA"] = re.sub(
        rb"(?m)^Version: .*", f"Version: {new}".encode(), files[f"{info}/METADATA"], count=1
    )
    del files[f"{info}/RECORD"]
    record = "".join(f"{name},sha256={_record_hash(body)},{len(body)}\n" for name, body in files.items())
    files[f"{info}/RECORD"] = f"{record}{info}/RECORD,,\n".encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, body in files.items():
            archive.writestr(zipfile.ZipInfo(name), body, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _record_hash(body):
    return base64.urlsafe_b64encode(hashlib.sha256(body).digest()).decode().rstrip("=")


def _add(catalog, filename, body, yanked=False, python=None):
    """Publish a wheel and its metadata. Returns its entry in the index."""
    folder, metadata = digest(filename.encode() + body), _metadata(body)
    url = f"{_FILES}/{folder[:2]}/{folder[2:4]}/{folder[4:]}/{filename}"
    catalog.add(url, body, headers=_FILE_HEADERS)
    catalog.add(f"{url}.metadata", metadata, headers=_FILE_HEADERS)
    return {
        "filename": filename,
        "url": url,
        "hashes": {"sha256": digest(body)},
        "core-metadata": {"sha256": digest(metadata)},
        "requires-python": python or message_from_bytes(metadata)["Requires-Python"],
        "yanked": yanked,
        "size": len(body),
        "upload-time": "2024-01-01T00:00:00.000000Z",
    }


def _anchor(file):
    extra = f' data-requires-python="{escape(file["requires-python"])}"' if file["requires-python"] else ""
    extra += ' data-yanked=""' * file["yanked"]
    if "core-metadata" in file:
        extra += f' data-core-metadata="sha256={file["core-metadata"]["sha256"]}"'
    return f'<a href="{file["url"]}#sha256={file["hashes"]["sha256"]}"{extra}>{file["filename"]}</a><br>\n'

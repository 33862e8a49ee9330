"""Small registries for pip, uv, npm, apt and Maven, with the headers of the real ones."""

import base64
import hashlib
import io
import json
import ssl
import subprocess
import tarfile
import zipfile

from prefetchd.sandbox.site import Reply, Site

PYPI, FILES, NPM, DEBIAN, MAVEN = (f"{name}.origin.test" for name in ("pypi", "files", "npm", "deb", "maven"))
REGISTRIES = PYPI, FILES, NPM, DEBIAN, MAVEN
UNRELATED = "bank.origin.test"

_FOREVER = {"Cache-Control": "public, max-age=31557600"}
_COOKIE = {"Set-Cookie": "visitor=1; Path=/"}


def origin_certificate(folder):
    """One wildcard for many names, as a CDN has. The file holds the key too."""
    pem = folder / "origin.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=origin.test"
    request += " -addext subjectAltName=DNS:*.origin.test,DNS:origin.test,DNS:elsewhere.test"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    pem.chmod(0o644)
    return pem


class Registries(Site):
    """In each, package0 needs the next three, each of which needs three more, up to `packages`."""

    def __init__(self, pem, *, packages=4, delay=0.0, port=0):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(pem)
        super().__init__(Reply(b"", 404, {}), port=port, tls=tls)
        # Squid hangs up on a bumped client whenever the origin does.
        self._server.RequestHandlerClass.protocol_version = "HTTP/1.1"
        self._server.RequestHandlerClass.disable_nagle_algorithm = True
        self._delay = delay
        self.names = [f"package{number}" for number in range(packages)]
        for number, name in enumerate(self.names):
            needs = self.names[3 * number + 1 : 3 * number + 4]
            self._add_python(name, needs)
            self._add_npm(name, needs)
            self._add_maven("test.origin", name, "1.0", needs)
        self._add_maven("org.codehaus.plexus", "plexus-utils", "1.1", [])  # Maven adds it to every extension
        self._add_debian()

    def url(self, path, host="origin.test"):
        return super().url(path, host).replace(":443/", "/")

    def _add(self, path, body, headers):
        self.pages[path] = Reply(body, headers=headers, delay=self._delay)

    def _add_python(self, name, needs):
        metadata, wheel = _metadata(name, "1.0", needs), wheel_bytes(name, "1.0", needs)
        digest, file = hashlib.sha256(wheel).hexdigest(), f"{name}-1.0-py3-none-any.whl"
        path = f"/packages/{digest[:2]}/{digest[2:4]}/{digest[4:]}/{file}"
        self._add(path, wheel, _FOREVER)
        self._add(f"{path}.metadata", metadata.encode(), _FOREVER)
        link = f'<a href="{self.url(path, FILES)}#sha256={digest}" data-core-metadata="true">{file}</a>'
        headers = {"Content-Type": "text/html", "Cache-Control": "max-age=600, public", "Vary": "Accept"}
        self._add(f"/simple/{name}/", f"<!DOCTYPE html>{link}".encode(), headers)

    def _add_npm(self, name, needs):
        manifest = {"name": name, "version": "1.0.0", "dependencies": dict.fromkeys(needs, "^1.0.0")}
        packed, text = io.BytesIO(), json.dumps(manifest).encode()
        with tarfile.open(fileobj=packed, mode="w:gz") as archive:
            entry = tarfile.TarInfo("package/package.json")
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text))
        path, tarball = f"/{name}/-/{name}-1.0.0.tgz", packed.getvalue()
        self._add(path, tarball, _FOREVER | _COOKIE)
        integrity = "sha512-" + base64.b64encode(hashlib.sha512(tarball).digest()).decode()
        manifest["dist"] = {"tarball": self.url(path, NPM), "integrity": integrity}
        document = {"name": name, "dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0": manifest}}
        headers = {"Content-Type": "application/json", "Cache-Control": "public, max-age=300"}
        headers |= _COOKIE | {"Vary": "accept-encoding, accept"}
        self._add(f"/{name}", json.dumps(document).encode(), headers)

    def _add_maven(self, group, name, version, needs):
        listed = "".join(f"<dependency>{coordinates('test.origin', each)}</dependency>" for each in needs)
        pom = f"<project><modelVersion>4.0.0</modelVersion>{coordinates(group, name, version)}"
        pom += f"<dependencies>{listed}</dependencies></project>"
        stem = f"/maven2/{group.replace('.', '/')}/{name}/{version}/{name}-{version}"
        for path, body in ((f"{stem}.pom", pom.encode()), (f"{stem}.jar", _zip({"name": name}))):
            self._add(path, body, {"ETag": '"1"'})
            self._add(f"{path}.sha1", hashlib.sha1(body).hexdigest().encode(), {"ETag": '"1"'})

    def _add_debian(self):
        """apt checks a download against the list, but does not open it."""
        entries = []
        for name in self.names:
            path, body = f"pool/main/p/{name}/{name}_1.0_all.deb", name.encode() * 1000
            self._add(f"/debian/{path}", body, {"ETag": '"1"'})
            entries.append(
                f"Package: {name}\nVersion: 1.0\nArchitecture: all\nFilename: {path}\nSize: {len(body)}\n"
                f"SHA256: {hashlib.sha256(body).hexdigest()}\n"
            )
        self._add("/debian/./Packages", "\n".join(entries).encode(), {})


def coordinates(group, name, version="1.0"):
    return f"<groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version>"


def wheel_bytes(name, version, needs):
    info, tags = (
        f"{name}-{version}.dist-info",
        "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    )
    files = {"METADATA": _metadata(name, version, needs), "WHEEL": tags, "RECORD": ""}
    return _zip({f"{info}/{file}": text for file, text in files.items()})


def _metadata(name, version, needs):
    requires = "".join(f"Requires-Dist: {each}\n" for each in needs)
    return f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}"


def _zip(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


if __name__ == "__main__":  # for tests/systems: a certificate file, a port, a package count and a delay
    import sys
    import threading

    with Registries(sys.argv[1], port=int(sys.argv[2]), packages=int(sys.argv[3]), delay=float(sys.argv[4])):
        print("listening", flush=True)  # noqa: T201
        threading.Event().wait()

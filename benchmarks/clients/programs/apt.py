"""apt on a bare system, downloading only, from a signed archive of real Debian packages."""

import lzma
import re
import shutil
import tempfile
from email import message_from_string
from email.utils import formatdate
from functools import cache
from pathlib import Path
from typing import ClassVar

from benchmarks.clients.programs.program import StockedProgram, a_third
from benchmarks.clients.shelf import digest, run, shelved

_ARCHIVE = "http://deb.origin.test/debian"
_INDEX_LIFETIME = 120
_RELEASED_AT = 1_700_000_000


class Apt(StockedProgram):
    name = "apt"
    jobs: ClassVar = {
        "git": "git curl",
        "python": "python3-flask python3-requests",
        "server": "nginx openssh-client rsync wget",
    }
    results = "cache/archives/*.deb"

    def material(self):
        def download(folder):
            (folder / "partial").mkdir()
            bare = ["-o", "Dir::State::status=/dev/null", "-o", f"Dir::Cache::archives={folder}"]
            bare += ["-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache="]
            for packages in self.jobs.values():
                run("apt-get", *bare, "install", "-dy", "--no-install-recommends", *packages.split())
            _make_key(folder)

        return shelved("apt-packages", self.jobs, download)

    def publish(self, catalog, material, released):
        debs = sorted(material.glob("*.deb"))
        newer = a_third(debs, debs) if released else ()
        stable, backports = [], []
        for deb in debs:
            control, body = _control(deb), deb.read_bytes()
            version, architecture = _field(control, "Version"), _field(control, "Architecture")
            # No client should take these three, so their files need not be repacked.
            stable.append(_add(catalog, _with(control, Version=f"{version}~rc1"), body))
            if architecture != "all":
                stable.append(
                    _add(catalog, _with(control, Version=f"{version}+b99", Architecture="s390x"), body)
                )
            backports.append(_add(catalog, _with(control, Version=f"{version}+z1~bpo1"), body))
            if deb in newer:
                control = _with(control, Version=f"{version}+u1")
                body = _repacked(deb, control)
            stable.append(_add(catalog, control, body))
        date = formatdate(_RELEASED_AT + 86400 * released, usegmt=True)
        _add_suite(catalog, material, "stable", stable, f"Date: {date}\n")
        _add_suite(catalog, material, "backports", backports, f"Date: {date}\nNotAutomatic: yes\n")

    def environment(self, home):
        return {"APT_CONFIG": str(home / "apt.conf")}

    def commands(self, job, home):
        for name in ("etc/apt.conf.d", "etc/preferences.d", "state/lists/partial", "cache/archives/partial"):
            (home / name).mkdir(parents=True)
        (home / "status").touch()
        (home / "apt.conf").write_text(
            f'Dir::Etc "{home}/etc"; Dir::State "{home}/state"; Dir::State::status "{home}/status";\n'
            f'Dir::Cache "{home}/cache"; Dir::Log "{home}"; APT::Sandbox::User "root";\n'
            'Acquire::Languages "none"; APT::Install-Recommends "false";\n'
        )
        source = f"deb [signed-by={self.material()}/key.gpg] {_ARCHIVE}"
        (home / "etc/sources.list").write_text(f"{source} stable main\n{source} backports main\n")
        return [["apt-get", "update", "--error-on=any"], ["apt-get", "-dy", *self._action(job, home)]]

    def _action(self, job, home):
        return ["install", *self.jobs[job].split()]


class UpgradingApt(Apt):
    """A machine that has all three jobs installed, and so asks only for what is newer."""

    def _action(self, job, home):
        debs = sorted(self.material().glob("*.deb"))
        (home / "status").write_text(
            "".join(f"{_control(deb)}Status: install ok installed\n\n" for deb in debs)
        )
        return ["upgrade"]


@cache
def _control(deb):
    """With exact dependencies loosened, so that any package can be the one that is newer."""
    return run("dpkg-deb", "--field", deb).replace("(= ", "(>= ")


def _field(control, name):
    return message_from_string(control)[name]


def _with(control, **fields):
    for name, value in fields.items():
        control = re.sub(rf"(?m)^{name}: .*", f"{name}: {value}", control)
    return control


def _add(catalog, control, body):
    """Put a package in the pool. Returns its stanza."""
    name, version, architecture = (_field(control, key) for key in ("Package", "Version", "Architecture"))
    source = (_field(control, "Source") or name).split()[0]
    letter = source[:4] if source.startswith("lib") else source[0]
    path = f"pool/main/{letter}/{source}/{name}_{version.rpartition(':')[2]}_{architecture}.deb"
    catalog.add(f"{_ARCHIVE}/{path}", body, "application/vnd.debian.binary-package")
    return f"{control}Filename: {path}\nSize: {len(body)}\nSHA256: {digest(body)}\n"


def _repacked(deb, control):
    """The package with another control file. Its data is not compressed again."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copy(deb, scratch))
        run("dpkg-deb", "--control", copy, "DEBIAN", cwd=scratch)
        Path(scratch, "DEBIAN/control").write_text(control)
        member = run("ar", "t", copy).split()[1]
        run("tar", "-caf", member, "-C", "DEBIAN", ".", cwd=scratch)
        run("ar", "rD", copy, member, cwd=scratch)
        return copy.read_bytes()


def _add_suite(catalog, material, suite, stanzas, fields):
    architecture = run("dpkg", "--print-architecture").strip()
    base, folder = f"{_ARCHIVE}/dists/{suite}", f"main/binary-{architecture}"
    plain = "\n".join(stanzas).encode()
    packed = lzma.compress(plain)
    catalog.add_index(f"{base}/{folder}/Packages.xz", {"application/x-xz": packed}, _INDEX_LIFETIME)
    catalog.add(f"{base}/{folder}/by-hash/SHA256/{digest(packed)}", packed)
    release = (
        f"Suite: {suite}\nCodename: {suite}\n{fields}Acquire-By-Hash: yes\n"
        f"Architectures: {architecture}\nComponents: main\nSHA256:\n"
        f" {digest(plain)} {len(plain)} {folder}/Packages\n"
        f" {digest(packed)} {len(packed)} {folder}/Packages.xz\n"
    )
    signed = _signed(material, release).encode()
    catalog.add_index(f"{base}/InRelease", {"application/octet-stream": signed}, _INDEX_LIFETIME)


def _gpg(material, *commands):
    """The last command's output. The agent's socket needs a short path, so the keyring is a passing one."""
    with tempfile.TemporaryDirectory() as home:
        try:
            return [run("gpg", "--homedir", home, "--batch", *each, cwd=material) for each in commands][-1]
        finally:
            run("gpgconf", "--homedir", home, "--kill", "all")


def _make_key(material):
    generate = ["--passphrase", "", "--quick-generate-key", "Benchmark archive", "ed25519", "sign", "never"]
    _gpg(material, generate, ["-o", "key.gpg", "--export"], ["-o", "secret.gpg", "--export-secret-keys"])


def _signed(material, text):
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(text)
        file.flush()
        # At a fixed time, so that the same text gives the same file.
        when = ["--faked-system-time", f"{int((material / 'key.gpg').stat().st_mtime)}!"]
        return _gpg(material, ["--import", "secret.gpg"], [*when, "-o", "-", "--clearsign", file.name])

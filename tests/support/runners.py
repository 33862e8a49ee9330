"""Real package clients, each on a runner with an empty home. Each job gives the packages that it got."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.registries import coordinates

SYSTEM_CAS = "/etc/ssl/certs/ca-certificates.crt"


class Runner:
    """`settings` is the runner folder that `setup` wrote. `trusted` stands for the system's list of CAs."""

    def __init__(self, directory, settings=None, trusted=None, prefix=()):
        self.home = Path(tempfile.mkdtemp(dir=directory))
        self._settings, self._trusted, self._prefix = settings, trusted, prefix

    def run(self, *command, **environ):
        environ |= {"HOME": str(self.home), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        environ |= {"PIP_CONFIG_FILE": os.devnull, "NPM_CONFIG_GLOBALCONFIG": str(self.home / "npmrc")}
        environ["REQUESTS_CA_BUNDLE"] = SYSTEM_CAS  # as some images have it; pip prefers it to PIP_CERT
        exports = self._read("env.sh").replace(SYSTEM_CAS, str(self._trusted))
        command = [*self._prefix, "sh", "-c", f'{exports}\nexec "$@"', "sh", *map(str, command)]
        done = subprocess.run(command, cwd=self.home, env=environ, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def pip(self, index):
        options = "--disable-pip-version-check", "--retries=0", f"--trusted-host={_plain_host(index)}"
        self.run(sys.executable, "-m", "pip", "install", *options, "-t", "got", "-i", index, "package0")
        return self._got("got/*.dist-info")

    def uv(self, index):
        options = "--no-config", f"--python={sys.executable}", "--target=got"
        self.run("uv", "pip", "install", *options, f"--default-index={index}", "package0")
        return self._got("got/*.dist-info")

    def npm(self, registry, *options):
        (self.home / "package.json").write_text("{}")
        options += "--no-audit", "--no-fund", "--no-update-notifier", "--fetch-retries=0"
        command = "npm", "install", *options, f"--registry={registry}", "package0"
        self.run(*command, NODE_OPTIONS="--max-old-space-size=256")
        return self._got("node_modules/package*")

    def apt(self, archive, *packages):
        for name in ("etc/apt.conf.d", "etc/preferences.d", "state/lists/partial", "cache/archives/partial"):
            (self.home / name).mkdir(parents=True)
        (self.home / "etc/sources.list").write_text(f"deb [trusted=yes] {archive} ./\n")
        (conf := self.home / "apt.conf").write_text(
            f'Dir::Etc "{self.home}/etc"; Dir::State "{self.home}/state"; Dir::Cache "{self.home}/cache";\n'
            'Dir::State::status "/dev/null"; APT::Sandbox::User "root"; Acquire::Retries "0";\n'
            f'Acquire::https::CaInfo "{self._trusted}";\n{self._read("apt.conf")}'
        )
        without_env = "env", "-u", "http_proxy", "-u", "https_proxy"  # as under sudo
        for arguments in (["update"], ["download", *packages]):
            self.run(*without_env, "apt-get", *arguments, APT_CONFIG=str(conf))
        return self._got("*.deb")

    def maven(self, repository):
        """A build extension is the one kind of dependency that Maven resolves with no plugin."""
        extension = f"<extension>{coordinates('test.origin', 'package0')}</extension>"
        (self.home / "pom.xml").write_text(
            f"<project><modelVersion>4.0.0</modelVersion>{coordinates('test.job', 'job')}"
            f"<packaging>pom</packaging><build><extensions>{extension}</extensions></build></project>"
        )
        mirror = f"<mirror><id>test</id><mirrorOf>*</mirrorOf><url>{repository}</url></mirror>"
        (self.home / "global.xml").write_text(f"<settings><mirrors>{mirror}</mirrors></settings>")
        (self.home / "settings.xml").write_text(self._read("settings.xml") or "<settings/>")
        java = "-Xmx128m -XX:TieredStopAtLevel=1"
        if self._trusted:
            store = "-keystore", "cacerts", "-storepass", "changeit"
            self.run("keytool", "-importcert", "-noprompt", *store, "-file", self._trusted)
            java += " -Djavax.net.ssl.trustStore=cacerts -Djavax.net.ssl.trustStorePassword=changeit"
        options = "-B", "-C", "-gs", "global.xml", "-s", "settings.xml", "-Dmaven.repo.local=got"
        if not self._settings:
            options += ("-Dmaven.resolver.transport=wagon",)  # as the manual says of a mirror
        self.run("mvn", *options, "validate", MAVEN_OPTS=java)
        return self._got("got/test/origin/*/*/*.jar")

    def _read(self, name):
        return (self._settings / name).read_text() if self._settings else ""

    def _got(self, pattern):
        return sorted(re.match(r"package\d+", path.name)[0] for path in self.home.glob(pattern))


def _plain_host(url):
    """pip refuses plain HTTP unless the host is named."""
    return url.split("/")[2] if url.startswith("http:") else "none.invalid"

"""pip and uv, on the Python index."""

import sys
from pathlib import Path
from typing import ClassVar

from benchmarks.clients.programs.program import python_tool
from benchmarks.clients.programs.python_index import INDEX, PythonIndex

UV = Path(sys.executable).with_name("uv")


class Pip(PythonIndex):
    name = "pip"
    results = "wheels/*.whl"
    release = "pip==26.3.1"

    def environment(self, home):
        client = python_tool(self.release)
        return {"PYTHONPATH": str(client), "PIP_CONFIG_FILE": "/dev/null", "PIP_CERT": str(home / "ca.crt")}

    def commands(self, job, home):
        options = f"--disable-pip-version-check --no-cache-dir --progress-bar off --dest wheels -i {INDEX}"
        return [[sys.executable, "-m", "pip", "download", *options.split(), *self.jobs[job].split()]]


class OldPip(Pip):
    """Up to this release, pip asks caches to revalidate every index page."""

    name = "pip-26.1"
    release = "pip==26.1.2"


class Uv(PythonIndex):
    name = "uv"
    results = "site/*.dist-info/METADATA"

    def environment(self, home):
        return {"SSL_CERT_FILE": str(home / "ca.crt"), "UV_NO_CONFIG": "1", "UV_PYTHON": sys.executable}

    def commands(self, job, home):
        options = f"--no-cache --no-progress --target site --default-index {INDEX}"
        return [[UV, "pip", "install", *options.split(), *self.jobs[job].split()]]


class SciencePip(Pip):
    """Real trees with large binary wheels."""

    name = "pip-science"
    jobs: ClassVar = {"plots": "seaborn", "graphs": "scikit-image", "manual": "sphinx"}
    has_releases = False


class BarePip(Pip):
    name = "pip-bare"
    has_metadata = False


class BareUv(Uv):
    """With no metadata, uv reads the end of each wheel by range."""

    name = "uv-bare"
    has_metadata = False

"""pip, on generated wheels."""

import inspect
import platform
import sys
import zipfile

from benchmarks.clients.programs import trees
from benchmarks.clients.programs.python_clients import Pip
from benchmarks.clients.programs.python_index import INDEX
from benchmarks.clients.programs.trees import CURRENT, OLD
from benchmarks.clients.shelf import shelved

_PYTHON = "cp{}{}".format(*sys.version_info)
_OWN_TAG = f"{_PYTHON}-{_PYTHON}-manylinux_2_17_{platform.machine()}"
_FOREIGN_TAGS = (
    f"cp399-cp399-manylinux_2_17_{platform.machine()}",
    f"{_PYTHON}-{_PYTHON}-manylinux_2_17_s390x",
)


class TreePip(Pip):
    has_releases = False

    def __init__(self, tree):
        self.tree, self.jobs = tree, {repr(tree): tree.root}

    def material(self):
        def generate(folder):
            for package in (*self.tree.needed, *self.tree.unneeded):
                for version in package.versions():
                    tag = _OWN_TAG if package.is_binary else "py3-none-any"
                    wheel = folder / f"{package.name}-{version}-{tag}.whl"
                    _write_wheel(wheel, package, version, self._metadata(package, version), tag)
                    for other in _FOREIGN_TAGS if package.is_binary and version == CURRENT else ():
                        (folder / wheel.name.replace(tag, other)).hardlink_to(wheel)

        sources = inspect.getsource(trees), inspect.getsource(sys.modules[__name__])
        return shelved("pip-tree", (self.tree, _OWN_TAG, sources), generate)

    def _metadata(self, package, version):
        for_tests, on_windows = self.tree.extras_of(package)
        required = [f"{name}>=1.0,<2" for name in package.requires]
        required += [f'{name}; extra == "test"' for name in for_tests]
        required += [f'{name}; sys_platform == "win32"' for name in on_windows]
        head = f"Metadata-Version: 2.1\nName: {package.name}\nVersion: {version}\nProvides-Extra: test\n"
        return head + "".join(f"Requires-Dist: {each}\n" for each in required)


class PinnedPip(TreePip):
    """With constraints that hold every package at its old version."""

    def commands(self, job, home):
        (home / "old.txt").write_text("".join(f"{package.name}=={OLD}\n" for package in self.tree.needed))
        return [[*command, "-c", "old.txt"] for command in super().commands(job, home)]


class HalfInstalledPip(TreePip):
    results = "site/**/data"

    def environment(self, home):
        environment = super().environment(home)
        return environment | {"PYTHONPATH": f"{environment['PYTHONPATH']}:{home / 'installed'}"}

    def commands(self, job, home):
        for package in self.tree.lower_half:
            (info := home / f"installed/{package.name}-{CURRENT}.dist-info").mkdir(parents=True)
            (info / "METADATA").write_text(self._metadata(package, CURRENT))
        options = f"--disable-pip-version-check --no-cache-dir --prefix site -i {INDEX}"
        return [[sys.executable, "-m", "pip", "install", *options.split(), self.tree.root]]


def _write_wheel(path, package, version, metadata, tag):
    info = f"{package.name}-{version}.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr(f"{package.name}/data", package.payload(version))
        wheel.writestr(f"{info}/METADATA", metadata)
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", "")

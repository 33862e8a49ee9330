"""Builds the Debian package: `python -m deploy.debian.build FOLDER`.

Debian's own libraries are too old for us, so the package carries a virtual environment of the pinned
wheels. It has a site-packages for the Python of each Debian that we support, and /usr/bin/python3 finds
its own. Only the build needs the network.
"""

import filecmp
import gzip
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy.debian.help_files import bash_completion, manual_page
from prefetchd import __version__

HERE = Path(__file__).parent
DEPLOY, CHECKOUT = HERE.parent, HERE.parent.parent
PYTHONS = ("3.11", "3.13")  # of Debian 12 and 13; `control` names them too
GLIBC_MINORS = range(17, 37)  # up to that of Debian 12
VENV = "usr/lib/prefetchd"
CONFIG = "etc/prefetchd/prefetchd.toml"
LAUNCHER = f"""\
#!/{VENV}/bin/python -I
from prefetchd.cli.main import main

if __name__ == "__main__":
    main()
"""
SCRIPTS = {
    "preinst": ["common.sh"],
    "postinst": ["common.sh", "squid.sh"],
    "prerm": ["common.sh"],
    "postrm": ["common.sh", "squid.sh"],
}


def build(destination: Path) -> Path:
    os.umask(0o022)
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    package = destination / f"prefetchd_{__version__}_{architecture}.deb"
    destination.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        root = Path(work, "root")
        pip("wheel", "--no-deps", "--wheel-dir", work, CHECKOUT)
        add_environment(root, next(Path(work).glob("*.whl")))
        add_files(root)
        add_control(root, architecture)
        # gzip packs several times faster than xz, and the package is built where it is used.
        subprocess.run(
            ["dpkg-deb", "--root-owner-group", "-Zgzip", "-z6", "--build", root, package], check=True
        )
    return package


def add_environment(root: Path, wheel: Path) -> None:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_MINORS)]
    options = [f"--platform={tag}_{platform.machine()}" for tag in tags]
    options += ["--only-binary=:all:", "--no-compile", f"--constraint={CHECKOUT / 'constraints.txt'}"]
    folders = [root / VENV / f"lib/python{python}/site-packages" for python in PYTHONS]
    for python, folder in zip(PYTHONS, folders, strict=True):
        pip("install", *options, f"--python-version={python}", f"--target={folder}", f"{wheel}[postgres]")
        # These name paths of the machine that builds.
        shutil.rmtree(folder / "bin")
        next(folder.glob("prefetchd-*/direct_url.json")).unlink()
        for tests in list(folder.glob("numpy/**/tests")):  # a fifth of all the code
            shutil.rmtree(tests)
        if folder != folders[0]:
            link_twins(folders[0], folder)
    write(root / VENV / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    (root / VENV / "bin").mkdir()
    (root / VENV / "bin/python").symlink_to("/usr/bin/python3")
    write(root / "usr/bin/prefetchd", LAUNCHER, 0o755)


def link_twins(first: Path, second: Path) -> None:
    """Most files are the same for every Python, and a hard link takes no room."""
    for path in filter(Path.is_file, second.rglob("*")):
        twin = first / path.relative_to(second)
        if twin.is_file() and filecmp.cmp(twin, path, shallow=False):
            path.unlink()
            path.hardlink_to(twin)


def add_files(root: Path) -> None:
    config = (DEPLOY / "prefetchd.toml").read_text()
    if "\ndry_run = false\n" not in config:
        sys.exit("deploy/prefetchd.toml needs the line `dry_run = false`, which the package turns on")
    write(root / CONFIG, config.replace("\ndry_run = false\n", "\ndry_run = true\n"))
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/prefetchd/bin/", "/usr/bin/")
        write(root / "usr/lib/systemd/system" / unit.name, text)
    for pattern in ("squid/*", "mirror/*", "prometheus/alerts.yml", "grafana/*"):
        for path in DEPLOY.glob(pattern):
            write(root / "usr/share/prefetchd" / path.relative_to(DEPLOY), path.read_bytes())
    for pattern in ("README.md", "docs/**/*.*", "config/*.toml"):
        for path in CHECKOUT.glob(pattern):
            write(root / "usr/share/doc/prefetchd" / path.relative_to(CHECKOUT), path.read_bytes())
    write(root / "usr/share/man/man1/prefetchd.1.gz", gzip.compress(manual_page().encode(), mtime=0))
    write(root / "usr/share/bash-completion/completions/prefetchd", bash_completion())


def add_control(root: Path, architecture: str) -> None:
    sizes = {status.st_ino: status.st_size for status in map(Path.lstat, root.rglob("*"))}
    values = {"version": __version__, "architecture": architecture, "kilobytes": sum(sizes.values()) >> 10}
    write(root / "DEBIAN/control", (HERE / "control").read_text().format(**values))
    write(root / "DEBIAN/conffiles", f"/{CONFIG}\n")
    write(root / "DEBIAN/triggers", (HERE / "triggers").read_text())
    for name, heads in SCRIPTS.items():
        write(root / "DEBIAN" / name, "\n".join((HERE / part).read_text() for part in (*heads, name)), 0o755)


def pip(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


def write(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    path.chmod(mode)


if __name__ == "__main__":
    build(Path(sys.argv[1]))

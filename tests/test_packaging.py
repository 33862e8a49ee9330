import json
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

from tests.release.installation import RELEASES, pinned
from tests.release.surface import fields

CHECKOUT = Path(__file__).parent.parent
HEAVY = {"aiohttp", "alembic", "jinja2", "numpy", "pydantic", "pygal", "sqlalchemy"}


def test_the_wheel_runs_the_demo_outside_the_checkout_and_leaves_nothing_behind(cli, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    cli.environ |= {"PYTHONPATH": str(tmp_path / "site")}
    where = "from prefetchd.store.revisions import migrations_directory as m; print(m())"
    said = subprocess.check_output([sys.executable, "-c", where], cwd=tmp_path, env=cli.environ, text=True)
    assert Path(said.strip()).is_relative_to(tmp_path)

    result = json.loads(cli.run("demo", "--json").stdout)
    assert result["with"]["hit_ratio"] > result["without"]["hit_ratio"] + 0.2
    assert result["pip"]["with"]["misses"] < result["pip"]["without"]["misses"] / 2
    for release in RELEASES:
        assert set(pinned(release, "names")["demo"]) <= set(fields(result))
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # somebody else's, or gone
            assert str(tmp_path / "site").encode() not in (process / "environ").read_bytes()


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "prefetchd", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & HEAVY

import pytest
from hypothesis import HealthCheck, settings

from prefetchd.sandbox.site import Site
from prefetchd.sandbox.squid import Squid
from tests.support.postgres import Postgres
from tests.support.processes import Cli

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path):
    cli = Cli(tmp_path)
    yield cli
    for daemon in cli.daemons:
        daemon.kill()


@pytest.fixture
def squid():
    with Squid() as squid:
        yield squid


@pytest.fixture
def site():
    with Site() as site:
        yield site


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request, cli):
    """`cli`, once on each database."""
    if request.param == "postgresql":
        cli.configure(
            database={"url": request.getfixturevalue("postgres").new_database()},
            node={"state_dir": str(cli.directory / "state")},
        )
    return cli

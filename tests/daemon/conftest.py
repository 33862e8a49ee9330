import pytest

from tests.support.lab import Lab


@pytest.fixture
def lab(cli, squid, site):
    cli.configure(logging={"level": "debug"})
    return Lab(cli, squid, site)

import pytest

from tests.release.installation import install


@pytest.fixture
def upgraded(cli):
    install(cli)
    return cli

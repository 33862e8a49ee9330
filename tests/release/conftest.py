import pytest

from tests.release.installation import RELEASES, install


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def upgraded(cli, release):
    install(cli, release)
    return cli

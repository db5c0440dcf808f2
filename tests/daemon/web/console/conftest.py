import pytest

from tests.daemon.web.console.town import TownDaemon


@pytest.fixture(scope="package")
def running_daemon(tmp_path_factory):
    with TownDaemon(tmp_path_factory.mktemp("console")) as daemon:
        yield daemon


@pytest.fixture
def daemon(running_daemon):
    running_daemon.empty()
    return running_daemon

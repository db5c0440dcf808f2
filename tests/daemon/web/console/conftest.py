import pytest

from tests.daemon.web.console.browser import Console, chromium
from tests.daemon.web.console.town import TOKEN, TownDaemon
from tests.support.processes import eventually


@pytest.fixture(scope="package")
def running_daemon(tmp_path_factory):
    with TownDaemon(tmp_path_factory.mktemp("console")) as daemon:
        yield daemon


@pytest.fixture
def daemon(running_daemon):
    running_daemon.empty()
    return running_daemon


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def signed_out(browser, daemon):
    console = Console(browser, daemon.url)
    yield console
    console.page.close()
    assert console.faults == []


@pytest.fixture
def console(signed_out):
    signed_out.sign_in(TOKEN, "night desk")
    eventually(lambda: signed_out.drawn("roads"))
    return signed_out

import pytest

from tests.daemon.web.console.browser import Console, chromium
from tests.daemon.web.console.town import TOKEN, TownDaemon
from tests.support.processes import eventually


@pytest.fixture(scope="package")
def running_daemon(tmp_path_factory):
    with TownDaemon(tmp_path_factory.mktemp("console"), "--time-zone", "Europe/Prague") as daemon:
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
def new_console(signed_out):
    signed_out.sign_in(TOKEN, "night desk")
    eventually(lambda: signed_out.drawn("roads"))
    return signed_out


@pytest.fixture(scope="module")
def open_console(browser, running_daemon):
    console = Console(browser, running_daemon.url, timezone_id="America/Los_Angeles", locale="en-US")
    with console.page:
        console.sign_in(TOKEN, "night desk")
        eventually(lambda: console.drawn("roads"))
        yield console


@pytest.fixture
def console(open_console, daemon):
    """One page for all the tests of a module, which saves seconds on each. Its browser is far from the city."""
    open_console.reset(daemon.now_s)
    yield open_console
    open_console.page.unroute_all(behavior="ignoreErrors")
    faults, open_console.faults = open_console.faults, []
    assert faults == []

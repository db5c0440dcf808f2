import pytest

from tests.support.processes import Daemon


@pytest.fixture(scope="package")
def daemon(tmp_path_factory, helsinki_file):
    with Daemon(tmp_path_factory.mktemp("quotes"), "--map", helsinki_file, "--cycle-s", 3600) as running:
        yield running

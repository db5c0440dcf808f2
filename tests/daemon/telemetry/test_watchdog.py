"""A real daemon that is stuck says so, and ends."""

import contextlib
import json

import pytest
import requests

from tests.daemon.hanging import FaultyDaemon
from tests.daemon.town import closure
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("serve")


def hang(daemon, how):
    with contextlib.suppress(requests.Timeout):
        requests.post(f"{daemon.url}/v1/incidents", json=closure(how), timeout=0.3)


def test_a_stuck_daemon_is_not_ready_then_not_healthy_and_then_ends_saying_where(tmp_path):
    with FaultyDaemon(tmp_path, "--stall-s", 2) as daemon:
        hang(daemon, "hang")
        eventually(lambda: not daemon.request("GET", "/readyz?region=default").ok)
        assert daemon.request("GET", "/healthz").ok
        assert daemon.request("GET", "/readyz").json()["checks"]["progress"] is False
        assert 'tfo_region_stuck{region="default"} 1.0' in daemon.request("GET", "/metrics").text
        eventually(lambda: daemon.request("GET", "/healthz").status_code == 503)
        assert daemon.process.wait(60) == 1
    (stuck,) = (json.loads(line) for line in daemon.log.read_text().splitlines() if '"event": "stuck"' in line)
    assert stuck["region"] == "default" and "wait_for_ever" in stuck["stack"]


@pytest.mark.parametrize("how", ["hang", "hang-the-loop"])
def test_sigterm_ends_a_stuck_daemon_within_its_grace(tmp_path, how):
    with FaultyDaemon(tmp_path, "--grace-s", 1, "--stall-s", 600) as daemon:
        hang(daemon, how)
        assert daemon.stop() == 1
    assert "wait_for_ever" in daemon.log.read_text()

"""What the release stored still opens, whole. The release itself wrote everything in `stored/`."""

import base64
import csv
import json
import shutil
import sqlite3
import time

import pytest
import redis

from tests.release.replaying import STORED, replayed
from tests.support.brokers import RedisServer
from tests.support.processes import Daemon, tfo
from tfo import RunStore, load_map
from tfo.congestion.window import SpeedWindow, WindowParameters

SERVED = json.loads((STORED / "served.json").read_text())
STORED_AT_S = 1_800_000_020


def within(old, new):
    """Whether `new` says all that `old` did."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def check_serves_what_it_did(daemon, before):
    for kind, key in (("assignments", "vehicle_id"), ("incidents", "incident_id")):
        then, now = (
            {each[key]: each for each in said} for said in (before[kind], daemon.request("GET", f"/v1/{kind}").json())
        )
        for each in (*then.values(), *now.values()):
            each.pop("in_force", None)  # It depends on the day.
        assert len(then) == len(now) == 2 and within(then, now)
    assert "not used" not in daemon.log.read_text()
    if time.time() < STORED_AT_S + 86_400:  # A clearing is remembered for a day.
        again = {"incident_id": "over", "kind": "closure", "street": "WX", "updated_at": STORED_AT_S - 15}
        assert daemon.request("POST", "/v1/incidents", json=again).json()["result"] == "stale"


def test_the_state_in_sqlite(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(STORED / "state.sqlite", tmp_path / "state" / "default.sqlite")
    for _ in range(2):  # The second start reads what the first has made of it.
        with Daemon(tmp_path, "--map", STORED / "town.osm") as daemon:
            check_serves_what_it_did(daemon, SERVED["sqlite"])
            assert daemon.stop() == 0


def test_the_state_in_redis(tmp_path):
    with RedisServer(tmp_path) as server, redis.Redis(port=server.port) as client:
        for key, value in json.loads((STORED / "redis.json").read_text()).items():
            client.hset(key, mapping=value) if isinstance(value, dict) else client.set(key, base64.b64decode(value))
        for _ in range(2):
            with Daemon(tmp_path, "--map", STORED / "town.osm", "--redis", server.url) as daemon:
                check_serves_what_it_did(daemon, SERVED["redis"])
                assert daemon.stop() == 0


def test_the_speed_window(tmp_path):
    with sqlite3.connect(shutil.copy(STORED / "state.sqlite", tmp_path)) as database:
        (stored,) = database.execute("SELECT body FROM speeds").fetchone()
    network = load_map(STORED / "town.osm")
    window = SpeedWindow(network, WindowParameters())
    window.load_bytes(stored)
    assert window.to_bytes() == stored
    passes, delay_s = window.recent(STORED_AT_S)
    assert (delay_s > 0.8 * passes * network.free_flow_s).any()  # One vehicle drove at half the limit.


def test_stored_runs(tmp_path):
    runs = json.loads((STORED / "runs.json").read_text())
    with RunStore(str(shutil.copy(STORED / "runs.db", tmp_path))) as store:
        assert within(runs, json.loads(json.dumps([store.get(run["id"]) for run in runs])))
        assert store.add(runs[0]["summary"]) == len(runs) + 1


@pytest.mark.parametrize("objective", ["delay", "paper"])
def test_the_recording_replays_and_every_trip_in_it_ends_as_it_did(objective):
    """The routes and their times follow the travel-time model, and may differ from the release's."""

    def endings(lines):
        return {vehicle: status for vehicle, _, status, *_ in map(str.split, lines)}

    lines = list(replayed(objective))
    released = endings((STORED.parent / f"replay-{objective}.txt").read_text().splitlines())
    assert lines == list(replayed(objective))
    assert endings(lines) == released


def layout(path):
    """The columns of a table, each in its place, or the paths of a document's keys."""

    def keys(value, above):
        for key, inner in value.items() if isinstance(value, dict) else (("[]", each) for each in value):
            yield (*above, key)
            if isinstance(inner, dict | list):
                yield from keys(inner, (*above, key))

    if path.suffix in (".csv", ".md"):
        header = next(csv.reader(path.read_text().splitlines(), delimiter="," if path.suffix == ".csv" else "|"))
        return set(enumerate(filter(None, header)))
    document = json.loads(path.read_text())
    return {*keys(document, ()), document.get("format_version")}


@pytest.mark.parametrize(
    "command",
    [
        "plan --vehicles 6 --points",
        "compare --vehicles 6 --solvers local,random",
        "what-if --vehicles 6 --incidents closure.json",
        "evaluate --vehicles 6 --duration 10 --seeds 1,2",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_reader_of_the_releases_files_reads_todays(command, tmp_path):
    done = tfo(*command.split(), "--map", "town.osm", "--out", tmp_path, cwd=STORED)
    assert done.returncode == 0, done.stderr
    released = sorted((STORED / command.split()[0]).iterdir())
    assert released
    for path in released:
        assert layout(path) - layout(tmp_path / path.name) == set(), path.name

"""What a release stored still opens, whole. Each folder in `stored/` is named for the release that wrote it."""

import base64
import contextlib
import csv
import json
import shutil
import sqlite3
import time

import pytest
import redis
from click.testing import CliRunner

from tests.release.replaying import FIRST, SECOND, TOWN
from tests.support.brokers import RedisServer
from tests.support.processes import Daemon, tfo
from tfo import RunStore, load_map
from tfo.traffic.live.window import SpeedWindow, WindowParameters
from tfo_cli.commands.history import command as history_command
from tfo_daemon.stores.ledgers import SqliteLedger

SERVED = json.loads((FIRST / "served.json").read_text())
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
    shutil.copy(FIRST / "state.sqlite", tmp_path / "state" / "default.sqlite")
    for _ in range(2):  # The second start reads what the first has made of it.
        with Daemon(tmp_path, "--map", TOWN) as daemon:
            check_serves_what_it_did(daemon, SERVED["sqlite"])
            assert daemon.stop() == 0


def test_the_state_in_redis(tmp_path):
    with RedisServer(tmp_path) as server, redis.Redis(port=server.port) as client:
        for key, value in json.loads((FIRST / "redis.json").read_text()).items():
            client.hset(key, mapping=value) if isinstance(value, dict) else client.set(key, base64.b64decode(value))
        for _ in range(2):
            with Daemon(tmp_path, "--map", TOWN, "--redis", server.url) as daemon:
                check_serves_what_it_did(daemon, SERVED["redis"])
                assert daemon.stop() == 0


def check_serves_its_fleet_history_and_results(daemon, before):
    for route, said in before.items():
        now = daemon.request("GET", f"/v1/{route}").json()
        if key := {"assignments": "vehicle_id", "incidents": "incident_id"}.get(route):
            said, now = ({each[key]: each | {"in_force": None} for each in listed} for listed in (said, now))
        assert said and within(said, now), route
    assert any(each.get("legs") and each.get("profile") for each in before["assignments"])
    assert "not used" not in daemon.log.read_text() and "do not fit" not in daemon.log.read_text()


def check_a_stored_trip_goes_on(daemon, before):
    """Only the store knows its stops and its profile, since the report names neither."""
    held = next(each for each in before["assignments"] if len(each.get("legs", ())) > 1 and each.get("profile"))
    lon, lat = held["geometry"]["coordinates"][0]
    report = {"vehicle_id": held["vehicle_id"], "time": STORED_AT_S + 160, "lat": lat, "lon": lon, "steps": True}
    assert daemon.request("POST", "/v1/positions", json=report).ok
    told = daemon.request("GET", f"/v1/assignments/{held['vehicle_id']}").json()
    assert told["version"] > held["version"] and told["profile"] == held["profile"]
    assert [leg["stop_id"] for leg in told["legs"]] == [leg["stop_id"] for leg in held["legs"]]


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_a_state_with_history_profiles_stops_and_trip_records(store, tmp_path):
    before = json.loads((SECOND / "served.json").read_text())[store]
    flags = ["--map", TOWN, "--clock", "fleet", "--keep-trips-days", 100_000]
    with contextlib.ExitStack() as stack:
        if store == "sqlite":
            (tmp_path / "state").mkdir()
            shutil.copy(SECOND / "state.sqlite", tmp_path / "state" / "default.sqlite")
        else:
            server = stack.enter_context(RedisServer(tmp_path))
            client = stack.enter_context(redis.Redis(port=server.port))
            for key, value in json.loads((SECOND / "redis.json").read_text()).items():
                if isinstance(value, dict):
                    client.hset(key, mapping={field: base64.b64decode(body) for field, body in value.items()})
                else:
                    client.set(key, base64.b64decode(value))
            flags += ["--redis", server.url]
        for is_last in (False, True):
            with Daemon(tmp_path, *flags) as daemon:
                check_serves_its_fleet_history_and_results(daemon, before)
                if is_last:
                    check_a_stored_trip_goes_on(daemon, before)
                assert daemon.stop() == 0


def test_an_exported_history(tmp_path):
    flags = "--map", TOWN, "--state-dir", tmp_path
    done = tfo("history", "import", SECOND / "history-export.json", *flags)
    assert done.returncode == 0, done.stderr
    shown = json.loads(tfo("history", "show", "--json", *flags).stdout)
    assert within(json.loads((SECOND / "served.json").read_text())["sqlite"]["history"], shown)


def test_a_stored_history_is_one_source_and_is_whole_after_another_has_come_and_gone(tmp_path):
    def history(*words):
        return CliRunner().invoke(history_command, list(map(str, (*words, *flags))), catch_exceptions=False).stdout

    flags = "--map", TOWN, "--state-dir", tmp_path
    shutil.copy(SECOND / "state.sqlite", tmp_path / "default.sqlite")
    then = json.loads((SECOND / "served.json").read_text())["sqlite"]["history"]
    (source,) = json.loads(history("sources", "--json"))
    assert source["source_id"] == "earlier" and source["passes"] == then["passes"] > 0
    assert (source["provider_edges"], source["checked_trips"]) == (then["provider_edges"], then["checked_trips"])
    exported = history("export")
    start, end = load_map(TOWN).shapes.node_id[:2]
    (tmp_path / "speeds.csv").write_text(f"{start},{end},9\n")
    history("forget", json.loads(history("import", tmp_path / "speeds.csv", "--json"))["source_id"])
    assert within(then, json.loads(history("show", "--json"))) and history("export") == exported


def test_paid_seconds(tmp_path):
    shutil.copy(SECOND / "paid-seconds.db", tmp_path)
    read = []
    SqliteLedger(tmp_path).revise(lambda bookings, now_s: read.extend(bookings) or bookings)
    assert read == [(1_800_000_000.0, 3.0, "default"), (1_800_000_060.0, 4.5, "north")]


def test_the_speed_window(tmp_path):
    with sqlite3.connect(shutil.copy(FIRST / "state.sqlite", tmp_path)) as database:
        (stored,) = database.execute("SELECT body FROM speeds").fetchone()
    network = load_map(TOWN)
    window = SpeedWindow(network, WindowParameters())
    window.load_bytes(stored)
    assert window.to_bytes() == stored
    passes, delay_s = window.recent(STORED_AT_S)
    assert (delay_s > 0.8 * passes * network.free_flow_s).any()  # One vehicle drove at half the limit.


def test_stored_runs(tmp_path):
    runs = json.loads((FIRST / "runs.json").read_text())
    with RunStore(str(shutil.copy(FIRST / "runs.db", tmp_path))) as store:
        assert within(runs, json.loads(json.dumps([store.get(run["id"]) for run in runs])))
        assert store.add(runs[0]["summary"]) == len(runs) + 1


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
    done = tfo(*command.split(), "--map", TOWN, "--out", tmp_path, cwd=FIRST)
    assert done.returncode == 0, done.stderr
    released = sorted((FIRST / command.split()[0]).iterdir())
    assert released
    for path in released:
        assert layout(path) - layout(tmp_path / path.name) == set(), path.name

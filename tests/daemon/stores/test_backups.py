"""`tfo backup` and `tfo restore`, from either store into either."""

import asyncio
import gzip
import json
import time

import pytest
from click.testing import CliRunner

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, TOWN, clearing, closure, letters, position
from tfo_cli.main import tfo
from tfo_daemon.runtime import backups, committer
from tfo_daemon.stores import backup_file, redis
from tfo_daemon.stores.base import StoreError
from tfo_daemon.stores.sqlite import SqliteStore

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch, logged):
    """Capturing the daemon's log keeps it out of what a command prints."""
    monkeypatch.chdir(tmp_path)


async def run(*words):
    """What the command printed as JSON, or its error."""
    done = await asyncio.to_thread(CliRunner().invoke, tfo, [*map(str, words), "--json"])
    return str(done.exception) if done.exception else json.loads(done.stdout)


async def fill(daemon):
    await daemon.ask("PUT", "/v1/profiles/van", {"height_m": 2.8})
    await daemon.post("positions", [position("av", profile="van"), position("gone")])
    await daemon.ask("DELETE", "/v1/assignments/gone")
    await daemon.post("incidents", closure("crash", region="default"))
    week = f"{ord('C')},{ord('D')}," + ",".join(["20"] * 2016)
    async with daemon._session.post("/v1/history", data=week) as answer:
        assert answer.status == 200


async def contents(daemon):
    paths = "incidents", "profiles", "history", "trips", "journal?kind=incident"
    return [(await daemon.ask("GET", f"/v1/{path}")).body for path in paths]


@pytest.mark.parametrize(("source", "target"), [("sqlite", "redis"), ("redis", "sqlite"), ("sqlite", "sqlite")])
async def test_a_restore_has_all_that_was_there_and_no_number_goes_backwards(tmp_path, request, source, target):
    on_redis = {"redis": request.getfixturevalue("redis").url} if "redis" in (source, target) else {}
    brokers = {"sqlite": {}, "redis": on_redis}
    async with serving(tmp_path, brokers[source]) as daemon:
        await fill(daemon)
        before = await contents(daemon)
        assert (await run("backup", "copy", "--url", daemon.url))["region"] == "default"
        await daemon.post("incidents", clearing("crash"))
        for goal in "535":
            await daemon.post("positions", [position("av", to=goal), position("later", to=goal)])
        seen = {name: (await daemon.held(name))["version"] for name in ("av", "later")}
        numbers = [(await daemon.ask("GET", f"/v1/{path}")).body[-1]["number"] for path in ("trips", "journal")]
    for attempt in ("first", "second"):  # The second must outrank all that followed the first.
        where = ("--redis", on_redis["redis"]) if target == "redis" else ("--state-dir", tmp_path / attempt / "state")
        assert (await run("restore", "copy", *where))["trips"] == 2
        async with serving(tmp_path / attempt, brokers[target]) as daemon:
            assert await contents(daemon) == before
            held = await daemon.held("av")
            assert (letters(held), held["profile"], held["version"] > seen["av"]) == (DETOUR, "van", True)
            await daemon.post("positions", [position("av", to="5"), position("later")])
            now = {name: (await daemon.held(name))["version"] for name in seen}
            assert all(seen[name] < now[name] < 2**53 for name in seen)
            seen = now
            for index, path in enumerate(("trips", "journal")):
                news = (await daemon.ask("GET", f"/v1/{path}?after={numbers[index]}")).body
                assert "av" in str(news)
                numbers[index] = news[-1]["number"]
        async with serving(tmp_path / attempt, brokers[target]) as daemon:
            assert (await daemon.held("av"))["version"] == seen["av"]
            assert (await daemon.ask("GET", "/v1/trips")).body[-1]["number"] == numbers[0]


async def test_going_from_one_map_to_regions_says_how_to_bring_the_state(tmp_path, logged):
    async with serving(tmp_path) as daemon:
        await fill(daemon)
        history = (await daemon.ask("GET", "/v1/history")).body
    assert "not used" not in logged()
    async with serving(tmp_path, regions=("north",)):
        assert "state restored" not in logged()
        assert "`tfo backup FILE --state-dir FOLDER --region default`" in logged()
    await run("backup", "copy", "--state-dir", "state", "--region", "default")
    await run("restore", "copy", "--state-dir", "state", "--region", "north")
    async with serving(tmp_path, regions=("north",)) as daemon:
        assert (await daemon.ask("GET", "/v1/history")).body == history
        (incident,) = (await daemon.ask("GET", "/v1/incidents")).body
        assert (incident["incident_id"], incident["region"]) == ("crash", None)


async def test_redis_tells_of_a_region_that_is_left_behind_and_is_not_taken_from_a_daemon(
    tmp_path, request, logged, monkeypatch
):
    url = request.getfixturevalue("redis").url
    monkeypatch.setattr(redis, "OWNER_SILENT_S", 0.5)
    monkeypatch.setattr(committer, "HEARTBEAT_S", 0.05)
    async with serving(tmp_path, {"redis": url}) as daemon:
        await run("backup", "copy", "--url", daemon.url)
        for command in ("backup", "restore"):
            assert "stop it first" in await run(command, "copy", "--redis", url)
        assert (await daemon.post("incidents", closure("crash"))).status == 200
    async with serving(tmp_path, {"redis": url}, regions=("north",)):
        assert "`tfo backup FILE --redis URL --region default`" in logged()
    await run("backup", "copy", "--redis", url)
    assert list(backup_file.read_backup(tmp_path / "copy").state.incidents) == ["crash"]
    assert "no state of region 'south'" in await run("backup", "copy", "--redis", url, "--region", "south")


async def test_a_restore_keeps_what_it_replaces_and_leaves_out_old_trips(tmp_path, monkeypatch):
    async with serving(tmp_path) as daemon:
        await fill(daemon)
        await daemon.post(
            "positions", position("av", to=None, stops=[dict(zip(("lat", "lon"), TOWN.at("5"), strict=True))])
        )
        await run("backup", "copy", "--url", daemon.url)
        await daemon.post("incidents", closure("newer"))
        assert "another daemon is using it" in await run("restore", "copy", "--state-dir", "state")
    monkeypatch.setattr(backups, "TRIPS_KEPT_S", 0)
    assert (await run("restore", "copy", "--state-dir", "other", "--keep-trips"))["trips"] == 2
    done = await run("restore", "copy", "--state-dir", "state")
    assert (done["trips"], done["trips_left_out"]) == (0, 2)
    assert list(backup_file.read_backup(tmp_path / done["replaced"]).state.incidents) == ["crash", "newer"]
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("av", to=None))
        assert (await daemon.incidents(), await daemon.held("av")) == (["crash"], None)
        await daemon.post("positions", position("av"))
        held = await daemon.held("av")
        assert (held["profile"], "legs" in held, held["version"] > 1000 * time.time()) == ("van", False, True)


async def test_a_file_that_is_no_whole_backup_changes_nothing(tmp_path, monkeypatch):
    async with serving(tmp_path) as daemon:
        await run("backup", "copy", "--url", daemon.url)
        whole = (tmp_path / "copy").read_bytes()
        monkeypatch.setattr(backup_file, "FORMAT_VERSION", 99)
        async with daemon._session.get("/v1/backup") as answer:
            newer = await answer.read()
        monkeypatch.setattr(backup_file, "FORMAT_VERSION", 1)

        async def names(self):
            return ["page"]

        async def fail(self, name):
            raise StoreError("the disk has gone")

        monkeypatch.setattr(SqliteStore, "archive_names", names)
        monkeypatch.setattr(SqliteStore, "read", fail)
        assert "broke off" in await run("backup", "copy", "--url", daemon.url)
        assert (tmp_path / "copy").read_bytes() == whole and not list(tmp_path.glob(".*part"))
    flipped = whole[:-30] + bytes([whole[-30] ^ 1]) + whole[-29:]
    files = {whole[:-5]: "cut short", flipped: "damaged", newer: "newer TFO", b"": "not a backup"}
    for body, words in (files | {gzip.compress(b"{}"): "not a backup", b"SQLite format 3": "not a backup"}).items():
        (tmp_path / "bad").write_bytes(body)
        assert words in await run("restore", "bad", "--state-dir", "new")
    assert "region must be made of" in await run("restore", "copy", "--state-dir", "new", "--region", "../x")
    assert not (tmp_path / "new").exists()

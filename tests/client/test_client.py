"""The Python client, blocking and async alike, against the daemon and against a server that misbehaves."""

import asyncio
import contextlib
import inspect
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from aiohttp import web

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, closure, position
from tests.support.processes import free_port
from tfo_client import AsyncClient, Client, ClientError
from tfo_client.routes import ApiRoutes
from tfo_daemon.protocol.messages import LatLon
from tfo_daemon.protocol.specifications import openapi
from tfo_daemon.stores.backup_file import read_backup


class OnThread:
    """A blocking client that is used as an async one is."""

    def __init__(self, *arguments, **options):
        self._client = Client(*arguments, **options)

    def __getattr__(self, name):
        return lambda *arguments, **options: asyncio.to_thread(getattr(self._client, name), *arguments, **options)

    async def events(self, *arguments):
        with contextlib.closing(self._client.events(*arguments)) as events:
            while True:
                yield await asyncio.to_thread(next, events)


@pytest.fixture(params=[OnThread, AsyncClient])
async def connect(request):
    made = []
    yield lambda *arguments, **options: made.append(request.param(*arguments, **options)) or made[-1]
    for client in made:
        await client.close()


@contextlib.asynccontextmanager
async def scripted(*answers):
    """A server that gives these answers in turn, and cuts the connection for None. Gives its URL and the requests."""
    left, heard = list(answers), []

    async def answer(request):
        heard.append(request)
        if (response := left.pop(0)) is None:
            request.transport.abort()
        return web.Response() if response is None else response

    runner = web.ServerRunner(web.Server(answer))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port := free_port()).start()
    try:
        yield f"127.0.0.1:{port}", heard
    finally:
        await runner.cleanup()


def assignment(version, issued_s=0):
    issued_at = datetime(2031, 5, 4, tzinfo=UTC) + timedelta(seconds=issued_s)
    times = {"issued_at": issued_at, "expires_at": issued_at + timedelta(seconds=900), "position_time": issued_at}
    fields = {"vehicle_id": "av", "version": version, "status": "ok", "reason": "refresh", "geometry": None}
    fields |= {"osm_node_ids": [], "distance_m": 0, "duration_s": 0, "detour_s": 0, "solver": "", "cycle": 0}
    return msgspec.json.encode(fields | times | {"destination": {"lat": 0, "lon": 0}, "priority": "normal"})


async def test_each_method_on_a_daemon(tmp_path, connect):
    name = "a/b ?#é."
    async with serving(tmp_path, regions=("north", "south"), web={"token": "writing"}) as daemon:
        client = connect(daemon.url, "writing", "north")
        assert (await client.regions(), (await client.status(settled=True))["region"]) == (["north", "south"], "north")
        assert (await client.put_profile("van", {"height_m": 2.8})).name == "van"
        assert (await client.profile("van"))["height_m"] == (await client.profiles())["van"]["height_m"] == 2.8
        await client.delete_profile("van")
        receipt = await client.send_positions([position(name), position(".."), {}])
        assert (receipt.accepted, receipt.refused[0].index) == (2, 2)
        assert await client.new_assignments() == await client.assignments()
        assert (await client.preview_incident(closure(name)))["vehicles_affected"] == 2
        assert (await client.send_incident(closure(".."))).vehicles_rerouted == 2
        assert [each.version for each in await client.new_assignments()] == [2, 2]
        assert (await client.new_assignments(), (await client.incidents())[0].in_force) == ([], True)
        assert (await client.assignment(name, steps=True)).steps[0].maneuver.type == "depart"

        assert (await client.vehicle(name)).version == (await client.vehicles())[0].version == 2
        assert (await client.alerts(since=0), await client.legs()) == ([], [])

        places = [TOWN.at("1"), LatLon(*TOWN.at("9"))]
        (route,) = (await client.route(places, overview="false"))["routes"]
        assert (await client.table(places, sources=[0]))["durations"] == [[0, route["duration"]]]
        assert (await client.nearest(TOWN.at("5")))["waypoints"][0]["name"] == "CD"
        assert (await client.clear_incident("..")).result == "cleared"
        assert (await client.match([TOWN.at(spot) for spot in "139"]))["code"] == "Ok"

        for vehicle in (name, ".."):
            assert (await client.cancel_trip(vehicle)).vehicle_id == vehicle
            assert [each.vehicle_id for each in await client.new_trips()] == [vehicle]
        assert len(await client.trips(since=datetime.now(UTC) - timedelta(hours=1))) == (await client.report()).trips
        assert [each.assignment.version for each in await client.journal(vehicle_id=name)] == [1, 2, 3]
        assert (await client.erase_journal(name)).entries_erased == 3

        nodes = f"{ord('A')},{ord('B')}"
        assert (await client.send_speeds(f"{nodes},20\n".encode())).used == 1
        assert (await client.import_history(f"{nodes},{','.join(['20'] * 2016)}\n".encode())).used == 1
        assert (await client.history()).provider_edges == 1 and await client.export_history()
        assert (await client.import_progress()).share_done is None
        assert (await client.clear_history()).provider_edges == 0
        await client.backup(tmp_path / "copy")
        assert read_backup(tmp_path / "copy").head.region == "north"
        assert (tmp_path / "copy").stat().st_mode & 0o077 == 0

        for call, status, words in (
            (client.assignment("nobody"), 404, "has no assignment"),
            (client.reload_map(), 422, "did not come from a file"),
            (client.route([(0, 0), (1, 1)]), 400, "Could not find"),
            (connect(daemon.url, "wröng").status(), 401, "the token is wrong"),
            (client.trips(since=datetime(2031, 5, 4)), None, "needs its zone"),
        ):
            with pytest.raises(ClientError, match=words) as refusal:
                await call
            assert refusal.value.status == status


async def test_events_go_on_across_a_restart_with_nothing_twice(tmp_path, connect, monkeypatch):
    monkeypatch.setattr("tests.daemon.inside.free_port", lambda port=free_port(): port)  # noqa: B008
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("av"))
        events = connect(daemon.url).events()
        assert (await anext(events)).version == 1
        following = asyncio.ensure_future(anext(events))
    async with serving(tmp_path) as daemon:
        await asyncio.sleep(0.3)
        await daemon.post("incidents", closure("crash"))
        assert (await asyncio.wait_for(following, 20)).reason == "closure"
        await events.aclose()


async def test_the_highest_version_holds_until_it_expires(connect):
    versions = [assignment(5), assignment(4), assignment(5), assignment(6), assignment(1, issued_s=901)]
    answers = [web.Response(body=b"[%b]" % body, headers={"TFO-Cursor": f"c{n}"}) for n, body in enumerate(versions)]
    async with scripted(*answers) as (url, heard):
        client = connect(url)
        assert [[each.version for each in await client.new_assignments()] for _ in versions] == [[5], [], [], [6], [1]]
    assert [request.query.get("after") for request in heard] == [None, "c0", "c1", "c2", "c3"]


async def test_only_what_does_no_harm_twice_is_sent_again(connect):
    def busy(status=503, **headers):
        return web.json_response({"error": "busy"}, status=status, headers=headers)

    receipt = web.json_response({"accepted": 1, "refused": []})
    async with scripted(busy(), None, busy(429, **{"Retry-After": "0"}), receipt) as (url, heard):
        assert ((await connect(url).send_positions([{}])).accepted, len(heard)) == (1, 4)
    async with scripted(busy(), None, busy(429), busy(**{"Retry-After": "60"}), web.Response(text="<html>")) as (
        url,
        _,
    ):
        client = connect(url)
        for call, words in (
            (client.import_history(b"file"), "busy"),
            (client.import_history(b"file"), "may have taken effect"),
            (client.send_positions([{}]), "busy"),
            (client.status(), "busy"),
            (client.status(), "not what this version of the client expects"),
        ):
            with pytest.raises(ClientError, match=words):
                await call


@pytest.mark.parametrize("url", ["127.0.0.1:{port}", "ftp://127.0.0.1:{port}", "http://127.0.0.1:no-port"])
async def test_a_wrong_address_fails_soon(connect, url):
    started = time.monotonic()
    for method in ("status", "reload_map"):
        with pytest.raises(ClientError, match="no daemon answers"):
            await getattr(connect(url.format(port=free_port())), method)()
    assert time.monotonic() - started < 15


def test_every_route_of_the_api_has_a_method():
    source = inspect.getsource(inspect.getmodule(ApiRoutes)) + inspect.getsource(inspect.getmodule(Client))
    for path, operations in openapi()["paths"].items():
        if path.startswith("/v1/"):
            folder, is_named, _ = path.removeprefix("/v1/").partition("/{")
            for method in operations if is_named else ():
                assert f'"{method.upper()}", _path("{folder}"' in source, (method, path)
            assert (f'_path("{folder}"' if is_named else f'"{path}"') in source, path


def test_it_imports_nothing_heavy():
    script = "import sys, tfo_client; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "tfo_client" in imported and not {"numpy", "numba", "aiohttp", "httpx", "asyncio"} & set(imported)

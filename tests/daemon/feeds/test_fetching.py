"""How a feed's server is asked: headers, redirects, conditional requests and waiting."""

import asyncio
import contextlib
import itertools
import json
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from click.testing import CliRunner

from tests.daemon.feeds.samples import box, geographies, open511, policy, road_event, rule
from tests.daemon.inside import serving
from tests.support.clients import soon
from tfo.errors import InputError
from tfo_cli.main import tfo
from tfo_daemon.feeds.fetching import Fetcher, retry_after_s
from tfo_daemon.feeds.loading import load
from tfo_daemon.feeds.polling import interval_s
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.settings.feeds import Feed, FeedSettings

KEY = "s3cret-value"


@contextlib.asynccontextmanager
async def publishing(answer):
    """A server on loopback, with its `url` and the `requests` that it has had, each with its time."""

    async def handle(request):
        server.requests.append(request)
        server.times_s.append(time.monotonic())
        return answer(request)

    app = web.Application()
    app.router.add_get("/{path:.*}", handle)
    async with TestServer(app, host="127.0.0.1") as server:
        server.requests, server.times_s, server.site = [], [], str(server.make_url("")).rstrip("/")
        yield server


def fetcher_of(url, **settings):
    settings = FeedSettings(**{"feed_headers": (f"city=X-Api-Key: {KEY}", "other=X-Other: theirs")} | settings)
    return Fetcher(Feed("city", url), settings, Limits())


async def read(fetcher):
    snapshot = await load(fetcher, "city", "")
    fetcher.end_poll(has_failed=False)
    return [incident.incident_id for incident in snapshot.incidents]


def redirect(location):
    return web.Response(status=302, headers={"Location": location})


def keys(server):
    return [request.headers.get("X-Api-Key") for request in server.requests]


async def test_a_key_goes_to_every_page_and_redirect_of_its_own_origin_and_to_no_other():
    def answer(request):
        return {
            "/old": redirect("/events"),
            "/events": web.Response(body=open511(road_event("a", "BC"), next_url="/more")),
            "/more": redirect(f"{mirror.site}/copy"),
            "/back": web.Response(body=open511(road_event("b", "DE"))),
        }[request.path]

    async with publishing(answer) as home, publishing(lambda _: redirect(f"{home.site}/back")) as mirror:
        assert await read(fetcher_of(f"{home.site}/old")) == ["a", "b"]
    assert (keys(home), keys(mirror)) == ([KEY, KEY, KEY, None], [None])
    assert not any("X-Other" in request.headers for request in home.requests)


async def test_a_key_follows_neither_a_next_page_nor_geographies_to_another_origin():
    shapes = {"geographies": geographies({"g": box("3")})}

    def answer(request):
        if request.path == "/events":
            return web.Response(body=open511(next_url=f"{other.site}/events"))
        return web.json_response({"policies": [policy("p", rule("g"))]})

    async with publishing(answer) as home, publishing(lambda _: web.json_response(shapes)) as other:
        with pytest.raises(InputError, match="another server"):
            await read(fetcher_of(f"{home.site}/events"))
        assert await read(fetcher_of(f"{home.site}/rules", feed_geographies=f"{other.site}/zones")) == ["p"]
    assert (keys(home), keys(other)) == ([KEY, KEY], [None])


async def test_a_circle_of_redirects_ends():
    async with publishing(lambda _: redirect("/again")) as server:
        with pytest.raises(InputError, match="redirected over"):
            await read(fetcher_of(server.site))


async def test_a_changed_key_file_is_used_at_the_next_poll(tmp_path):
    async with publishing(lambda _: web.Response(body=open511())) as server:
        fetcher = fetcher_of(server.site, feed_headers=(), feed_headers_file=tmp_path / "keys")
        for key in ("first, with a comma", "second=="):
            (tmp_path / "keys").write_text(f"# From the city\r\n\r\ncity=X-Api-Key: {key}\r\n")
            await read(fetcher)
    assert keys(server) == ["first, with a comma", "second=="]


@pytest.mark.parametrize(
    "entry", [KEY, f"city={KEY}", f"X-Key: {KEY}", f"cty=X-Key: {KEY}", f"city=X-Key: {KEY}\nY: z"]
)
def test_a_header_that_is_malformed_or_for_no_feed_is_refused_without_being_quoted(entry):
    with pytest.raises(InputError, match="FEED=") as caught:
        FeedSettings(incident_feeds=("city=closures.json",), feed_headers=(entry,)).secrets(None)
    assert KEY not in str(caught.value)


async def test_an_import_takes_its_key_from_the_environment():
    def answer(request):
        return web.Response(body=open511(road_event("a", "BC")), status=200 if keys(server)[-1] == KEY else 401)

    async with publishing(answer) as server:
        arguments = ["incident", "import", server.site, "--preview"]
        refused = await asyncio.to_thread(CliRunner().invoke, tfo, arguments)
        taken = await asyncio.to_thread(CliRunner(env={"TFO_FEED_HEADERS": f"X-Api-Key: {KEY}"}).invoke, tfo, arguments)
    assert "feed_headers" in str(refused.exception) and len(json.loads(taken.stdout)) == 1


@pytest.mark.parametrize(("path", "version"), [("/v1/policies", "2.0"), ("/v1/policies", "1.2"), ("/rules", "1.0")])
async def test_an_mds_server_is_asked_for_a_version_that_it_has(path, version):
    def answer(request):
        if request.headers["Accept"] != f"application/vnd.mds+json;version={version}":
            return web.Response(status=406)
        if request.path.endswith("geographies"):
            return web.json_response({"geographies": geographies({"g": box("3")})})
        return web.json_response({"policies": [policy("p", rule("g"))]})

    async with publishing(answer) as server:
        fetcher = fetcher_of(server.site + path)
        assert await read(fetcher) == ["p"]
        server.requests.clear()
        assert (await read(fetcher), len(server.requests)) == (["p"], 2)


@pytest.mark.parametrize(("given", "asked"), [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")])
async def test_each_page_is_sent_again_only_if_it_has_changed(given, asked):
    pages = {"/events": ["a", "/more"], "/more": ["b", None]}
    sent = []

    def answer(request):
        name, next_url = pages[request.path]
        mark = f"Mon, 0{ord(name) - 96} Jan 2024 00:00:00 GMT"
        if request.headers.get(asked) == mark:
            return web.Response(status=304)
        sent.append(name)
        return web.Response(body=open511(road_event(name, "BC"), next_url=next_url), headers={given: mark})

    async with publishing(answer) as server:
        fetcher = fetcher_of(f"{server.site}/events")
        assert [await read(fetcher) for _ in range(3)] == [["a", "b"]] * 3
        pages["/more"][0] = "c"
        assert await read(fetcher) == ["a", "c"]
    assert sent == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "wait_s"),
    [("120", 120), ("Mon, 01 Jan 2024 00:05:00 GMT", 300), ("Sun, 31 Dec 2023 00:00:00 GMT", 0), ("9" * 400, 86_400)],
    ids=["seconds", "date", "past", "endless"],
)
def test_retry_after_is_seconds_or_a_date_by_the_servers_clock(text, wait_s):
    assert retry_after_s({"Retry-After": text, "Date": "Mon, 01 Jan 2024 00:00:00 GMT"}) == wait_s
    assert retry_after_s({"Retry-After": "soon"}) is None


def test_backing_off_has_a_limit_and_never_polls_sooner():
    assert [interval_s(60, failures) for failures in (0, 1)] == [60, 60]
    assert 384 <= interval_s(60, 10**6) <= 480 and 480 <= interval_s(300, 9) <= 600 and interval_s(3600, 9) == 3600


async def test_the_daemon_waits_as_it_is_asked_to_and_backs_off_until_the_server_recovers(tmp_path):
    def answer(_):
        if len(server.requests) == 1:
            return web.Response(status=429, headers={"Retry-After": "1"})
        return web.Response(status=500 if len(server.requests) <= 4 else 200, body=open511())

    async with publishing(answer) as server:
        feeds = FeedSettings(incident_feeds=(f"city={server.site}",), incident_poll_s=0.1)
        async with serving(tmp_path, feeds=feeds):
            await soon(lambda: len(server.requests) > 9, 30)
    gaps_s = [later - earlier for earlier, later in itertools.pairwise(server.times_s)]
    assert gaps_s[0] >= 1 and sum(gaps_s[1:4]) > 0.9 and min(gaps_s[4:]) < 0.5

"""Named tokens, their scopes and regions, and pages on other origins."""

import asyncio
import json
import re

import aiohttp
import pytest
from click.testing import CliRunner

from tests.daemon.inside import serving
from tests.daemon.town import closure, position
from tfo.errors import InputError
from tfo_cli.main import tfo
from tfo_daemon import service
from tfo_daemon.settings.web import WebSettings
from tfo_daemon.stores.token_file import SCOPES, add_token, read_tokens, revoke_token
from tfo_daemon.web.access import scope_needed

OPEN = {"/healthz", "/readyz", "/", "/console/static/x"}
NOT_BY_DEFAULT = {
    "POST /v1/positions": "positions",
    "DELETE /v1/assignments/x": "positions",
    "POST /v1/incidents": "incidents",
    "DELETE /v1/incidents/x": "incidents",
    "POST /v1/alerts/x/ack": "incidents",
    "DELETE /v1/alerts/x": "incidents",
    "POST /v1/incidents/preview": "read",
    "GET /v1/backup": "admin",
}
PAGE = "https://dispatch.example"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture
def routes(monkeypatch):
    """Each method and path of the daemon that the test starts, from its router."""
    found, make_app = [], service.make_app

    def noting(*arguments):
        app = make_app(*arguments)
        for route in app.router.routes():
            found.append((route.method, re.sub("{.*?}", "x", route.resource.canonical.replace("{version}", "v2"))))
        return app

    monkeypatch.setattr(service, "make_app", noting)
    return found


def expected_scope(method, path):
    method = method.replace("HEAD", "GET")
    if re.match(r"(/with/x)?/\w+/v\d/", path):
        return "quote"
    return NOT_BY_DEFAULT.get(f"{method} {path}", "read" if method == "GET" else "admin")


async def head_of(daemon, method, path, token=None, **headers):
    """The response without its body, which may be endless."""
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    async with aiohttp.request(method, daemon.url + path, headers=headers) as response:
        return response


async def test_every_route_with_every_scope(tmp_path, path, routes):
    holders = {add_token(path, scope, [scope]): {scope} for scope in SCOPES if scope != "admin"}
    holders |= {add_token(path, "root", ["admin"]): set(SCOPES), "writing": set(SCOPES), "reading": {"read", "quote"}}
    async with serving(tmp_path, web={"tokens_file": path, "token": "writing", "read_token": "reading"}) as daemon:
        assert len(routes) > 60
        for method, route in routes:
            for token in (None, "wrong"):
                assert ((await head_of(daemon, method, route, token)).status == 401) == (route not in OPEN), route
            for token, scopes in holders.items():
                status = (await head_of(daemon, method, route, token)).status
                is_let_in = route in OPEN or expected_scope(method, route) in scopes
                assert status not in (401, 403, 405, 500) if is_let_in else status == 403, (method, route, scopes)


def test_a_route_that_nobody_listed_is_safe():
    needs = [scope_needed(method, "/v1/new/{id}") for method in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")]
    assert needs == ["read", "read", "admin", "admin", "admin", "admin"]


async def test_a_token_for_one_region_reaches_no_other_by_any_route(tmp_path, path, routes):
    token = add_token(path, "north-desk", ["admin"], ["north"])
    async with serving(tmp_path, regions=("north", "south"), web={"tokens_file": path}) as daemon:
        for method, route in routes:
            if route not in {*OPEN, "/v1/regions", "/console/session"}:
                for query in ("", "?region=south", "?region=north&region=south", "?region=south&region=north"):
                    assert (await head_of(daemon, method, route + query, token)).status == 403, route + query
                status = (await head_of(daemon, method, f"{route}?region=north", token)).status
                assert (status == 403) == (route == "/metrics"), route
        assert (await daemon.ask("GET", "/v1/regions", token=token)).body == ["north"]
        session = (await daemon.ask("GET", "/console/session", token=token)).body
        assert (session["name"], session["regions"]) == ("north-desk", ["north"])
        assert (await daemon.ask("GET", "/with/region=south/nearest/v1/car/0,0?region=north", token=token))[0] == 403


async def test_a_change_is_signed_with_the_tokens_name_whatever_the_header_says(tmp_path, path, logged):
    token = add_token(path, "night-desk", ["incidents"])
    async with serving(tmp_path, web={"tokens_file": path}) as daemon:
        assert (await daemon.ask("POST", "/v1/incidents", closure("a"), token, **{"TFO-Source": "chief"})).status == 200
    assert "'source': 'night-desk'" in logged()
    assert "chief" not in logged() and token not in logged() + path.read_text()


async def test_adding_and_revoking_hold_at_once_and_end_a_stream(tmp_path, path):
    async with serving(tmp_path, web={"tokens_file": path}) as daemon:
        assert (await daemon.post("positions", position("av"))).status == 401
        token, other = (add_token(path, name, ["read"]) for name in ("screen", "other"))
        async with aiohttp.request("GET", f"{daemon.url}/v1/events?access_token={token}") as stream:
            assert await stream.content.readline() == b": alive\n"
            revoke_token(path, "screen")
            assert [(await daemon.ask("GET", "/v1/status", token=each)).status for each in (token, other)] == [401, 200]
            with pytest.raises(aiohttp.ClientPayloadError):
                await asyncio.wait_for(stream.read(), 8)


async def test_a_damaged_file_lets_no_named_token_in_until_it_is_mended(tmp_path, path, logged):
    token = add_token(path, "screen", ["read"])
    sound = path.read_text()
    async with serving(tmp_path, web={"tokens_file": path, "token": "writing"}) as daemon:
        for text, status in ((sound[:40], 401), (sound.replace("regions", "region"), 401), (sound, 200)):
            path.write_text(text)
            assert (await daemon.ask("GET", "/v1/status", token=token)).status == status
            assert (await daemon.ask("GET", "/v1/status", token="writing")).status == 200
    assert "is not a tokens file" in logged()
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="from a newer TFO"):
        async with serving(tmp_path, web={"tokens_file": path}):
            pass


async def test_only_a_token_that_changes_nothing_is_taken_from_a_url(tmp_path, path):
    tokens = [add_token(path, "-".join(scopes), scopes) for scopes in (["read"], ["read", "positions"], ["admin"])]
    async with serving(tmp_path, web={"tokens_file": path}) as daemon:
        assert [(await daemon.ask("GET", f"/v1/status?access_token={each}"))[0] for each in tokens] == [200, 401, 401]


def test_the_commands(path, tmp_path):
    def run(*words):
        return CliRunner().invoke(tfo, [*words, "--tokens-file", str(path)])

    token = run("token", "add", "desk", "--scopes", "incidents,read", "--regions", "north").stdout.strip()
    (tmp_path / "tfo.toml").write_text('regions = ["north=a.pbf", "south=b.pbf"]')
    assert run("--config", str(tmp_path / "tfo.toml"), "token", "add", "all", "--scopes", "admin").exit_code == 0
    listed = [
        (each["name"], each["scopes"], each["regions"]) for each in json.loads(run("token", "list", "--json").stdout)
    ]
    assert listed == [("desk", ["read", "incidents"], ["north"]), ("all", ["admin"], None)]
    assert token.startswith("tfo_") and token not in path.read_text() and path.stat().st_mode & 0o077 == 0
    for words, why in {
        ("add", "desk", "--scopes", "read"): "already",
        ("add", "new", "--scopes", "write"): "scopes must be",
        ("add", "new", "--scopes", "read", "--regions", ""): "regions must be",
        ("add", "http 10.0.0.1", "--scopes", "read"): "name is up to",
        ("revoke", "nobody"): "there is no token",
    }.items():
        assert why in str(run("token", *words).exception)
    assert run("token", "revoke", "desk").exit_code == 0
    assert [each.name for each in read_tokens(path)] == ["all"]


async def test_a_listed_origin_may_use_the_api_with_its_token(tmp_path):
    async with serving(tmp_path, web={"token": "writing", "cors_origins": (f"{PAGE.upper()}:443/",)}) as daemon:
        asked = await head_of(daemon, "OPTIONS", "/v1/incidents", Origin=PAGE)
        assert (asked.status, "Authorization" in asked.headers["Access-Control-Allow-Headers"]) == (204, True)
        for route, token, status in (("status", "writing", 200), ("events", "writing", 200), ("status", None, 401)):
            answer = await head_of(daemon, "GET", f"/v1/{route}", token, Origin=PAGE)
            assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (status, PAGE)
        for method in ("GET", "OPTIONS"):
            other = await head_of(daemon, method, "/v1/status", "writing", Origin=f"{PAGE}.example")
            assert (other.status, "Access-Control-Allow-Origin" in other.headers) == (403, False)


async def test_with_no_token_any_origin_gets_only_quotes(tmp_path):
    async with serving(tmp_path, web={"cors_origins": ("*",)}) as daemon:
        assert (await daemon.ask("GET", "/nearest/v1/car/0,0", Origin=PAGE)).body["code"] == "NoSegment"
        assert (await daemon.ask("GET", "/v1/assignments", Origin=PAGE)).status == 403
        assert (await daemon.ask("POST", "/v1/incidents", closure("a"), Origin=PAGE)).status == 403
        assert (await daemon.post("incidents", closure("a"))).status == 200


@pytest.mark.parametrize("origin", ["example.org", "https://example.org/page", "https://*.example.org", "null"])
def test_what_is_no_origin_is_refused(origin):
    with pytest.raises(InputError, match="cors_origins takes"):
        WebSettings(cors_origins=(origin,))

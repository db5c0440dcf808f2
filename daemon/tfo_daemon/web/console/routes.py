"""The console's routes. Those under /console are no public API: they change with the page."""

import asyncio
import heapq
import importlib.util
from collections.abc import Mapping
from pathlib import Path

import msgspec
from aiohttp import web

from tfo.traffic.local_time import WEEK
from tfo_daemon.runtime.maps import MapSource
from tfo_daemon.web.access import PAGE_FILES, caller_of, may_write
from tfo_daemon.web.api import REGIONS, region_of, regions_shown
from tfo_daemon.web.console.explaining import Subject, explain
from tfo_daemon.web.console.packing import pack
from tfo_daemon.web.console.region_view import RegionView
from tfo_daemon.web.console.speeds import usually_slow
from tfo_daemon.web.preview import VEHICLES_NAMED
from tfo_daemon.web.replies import error, reply

MATCHES = 6
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_PAGE_HEADERS = {
    # MapLibre starts its worker from a blob, and its style sheet holds its icons as data.
    "Content-Security-Policy": "default-src 'self'; worker-src blob:; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

_FILES = web.AppKey("console_files", dict[str, Path])
_VIEWS = web.AppKey("views", dict[str, RegionView])
_MAPS = web.AppKey("maps", Mapping[str, MapSource])
_routes = web.RouteTableDef()


def add_console(app: web.Application, maps: Mapping[str, MapSource]) -> None:
    app[_MAPS] = maps
    app[_FILES] = _page_files()
    app[_VIEWS] = {}
    app.add_routes(_routes)


def _page_files() -> dict[str, Path]:
    folder = Path(__file__).with_name("static")
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.suffix in _TYPES}
    if (maplibre := importlib.util.find_spec("maplibre")) and maplibre.origin:  # Importing it would be slow.
        files |= {name: Path(maplibre.origin).parent / "srcjs" / name for name in ("maplibre-gl.js", "maplibre-gl.css")}
    return files


def _view(request: web.Request) -> RegionView:
    region = region_of(request)
    views = request.app[_VIEWS]
    for name in [name for name in views if views[name].region is not request.app[REGIONS].get(name)]:
        del views[name]
    if region.name not in views or views[region.name].is_outdated:
        source = request.app[_MAPS].get(region.name)
        views[region.name] = RegionView(region, source.file if source else None)
    return views[region.name]


def _packet(body: bytes, encoding: str = "identity") -> web.Response:
    return web.Response(body=body, headers={"Cache-Control": "no-store", "Content-Encoding": encoding})


@_routes.get("/")
@_routes.get(PAGE_FILES + "{name:.+}")
async def get_file(request: web.Request) -> web.StreamResponse:
    if (path := request.app[_FILES].get(request.match_info.get("name", "index.html"))) is None:
        return error(404, "the console has no such file")
    return web.FileResponse(path, headers=_PAGE_HEADERS | {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})


@_routes.get("/console/session")
async def get_session(request: web.Request) -> web.Response:
    return reply({"may_write": may_write(request), "name": caller_of(request).name, "regions": regions_shown(request)})


@_routes.get("/console/roads")
async def get_roads(request: web.Request) -> web.Response:
    return _packet(await _view(request).roads(), "gzip")


@_routes.get("/console/frame")
async def get_frame(request: web.Request) -> web.Response:
    return _packet(await _view(request).frame())


@_routes.get("/console/conditions")
async def get_conditions(request: web.Request) -> web.Response:
    return _packet(await _view(request).conditions())


@_routes.get("/console/scenery")
async def get_scenery(request: web.Request) -> web.Response:
    return _packet(await _view(request).scenery(), "gzip")


@_routes.get("/console/usual")
async def get_usual(request: web.Request) -> web.Response:
    """The roads that are usually slow in a `quarter` hour, counted from Monday's midnight."""
    quarter = request.query.get("quarter", "")
    if not (quarter.isdecimal() and len(quarter) < 4 and int(quarter) < WEEK):
        return error(400, f"`quarter` must be from 0 to {WEEK - 1}")
    present = await region_of(request).read(lambda coordinator: coordinator.roads.present)
    return _packet(pack({}, **await asyncio.to_thread(usually_slow, present, int(quarter))))


@_routes.get("/console/results")
async def get_results(request: web.Request) -> web.Response:
    region = region_of(request)
    report = await region.results.headline()
    share = region.settings.coordinator.control_share
    kind = region.settings.coordinator.control_kind
    saving = max(report.savings, key=lambda each: each.control_kind == kind, default=None)
    figures = {"saving": saving, "punctuality": report.punctuality, "adherence": report.adherence}
    return reply({"control_share": share, **figures})


@_routes.get("/console/vehicles")
async def find_vehicles(request: web.Request) -> web.Response:
    """The id in a `slot`, or the shortest ids that contain `text`. A silent vehicle may have left the fleet's table."""
    ids, silent = await region_of(request).read(
        lambda coordinator: (list(coordinator.fleet.ids), list(coordinator.monitor.alerts.open["silent"]))
    )
    if slot := request.query.get("slot"):
        known = slot.isdecimal() and len(slot) < 10 and int(slot) < len(ids) and ids[int(slot)]
        return reply([known] if known else [])
    text = request.query.get("text", "").casefold()
    matching = (name for name in {*ids, *silent} if name and text in name.casefold())
    return reply(await asyncio.to_thread(heapq.nsmallest, MATCHES, matching, key=lambda name: (len(name), name)))


@_routes.get("/console/vehicle")
async def get_vehicle(request: web.Request) -> web.Response:
    """What is left of a vehicle's route, and its alternatives. Its state and times are at /v1/vehicles."""
    region = region_of(request)
    name = request.query.get("id", "")
    if (subject := await region.read(lambda coordinator: Subject.of(coordinator, name))) is None:
        return error(404, f"vehicle {name!r} is not tracked")
    assignment = msgspec.Raw(region.assignments.get(name) or b"null")
    return reply(await asyncio.to_thread(explain, subject, region.clock.now()) | {"assignment": assignment})


@_routes.get("/console/routes")
async def get_routes(request: web.Request) -> web.Response:
    """What is left of the routes of a few vehicles, each named by an `id`."""
    names = request.query.getall("id", [])[:VEHICLES_NAMED]
    subjects = await region_of(request).read(lambda coordinator: [Subject.of(coordinator, name) for name in names])
    lines = (line for subject in subjects if subject for line in (subject.line(), *subject.later_lines()))
    return reply(await asyncio.to_thread(lambda: list(lines)))

"""The routes of the trip records, and of the report on them."""

import asyncio
import csv
import io
import math
import re
from datetime import UTC

import msgspec
from aiohttp import web

from tfo.errors import InputError
from tfo.files.text import harmless_cell
from tfo.kernels.arrays import Ints
from tfo_daemon.core.results.reporting import records_of
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.protocol.messages import encode
from tfo_daemon.protocol.results import LegRecord, TripRecord
from tfo_daemon.protocol.times import parse_time, with_its_plus
from tfo_daemon.runtime.archives.paging import Selection
from tfo_daemon.web.api import region_of
from tfo_daemon.web.replies import reply

MEDIA_TYPES = {"json": "application/json", "csv": "text/csv; charset=utf-8"}

routes = web.RouteTableDef()


def time_parameter(request: web.Request, name: str, default_s: float) -> float:
    if not (text := request.query.get(name)):
        return default_s
    try:
        return parse_time(with_its_plus(text), UTC, is_end=name == "until").timestamp()
    except InputError as error:
        raise web.HTTPBadRequest(text=f"`{name}` {error}") from error


def selection_of(request: web.Request) -> Selection:
    after = request.query.get("after") or "0"
    if not re.fullmatch(r"[0-9]{1,18}", after):
        raise web.HTTPBadRequest(text=f"`after` must be a record's `number`, or a TFO-Cursor, not {after[:40]!r}")
    selection = Selection(
        int(after), time_parameter(request, "since", -math.inf), time_parameter(request, "until", math.inf)
    )
    if selection.until_s <= selection.since_s:
        raise web.HTTPBadRequest(text="`until` must be later than `since`")
    return selection


def _as_json(trips: TripRows, numbers: Ints) -> bytes:
    """Without its brackets."""
    return encode(records_of(trips, numbers))[1:-1]


def _as_csv(trips: TripRows, numbers: Ints) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for record in msgspec.to_builtins(records_of(trips, numbers)):
        writer.writerow(harmless_cell(cell) if isinstance(cell, str) else cell for cell in record.values())
    return text.getvalue().encode()


@routes.get("/v1/trips")
async def list_trips(request: web.Request) -> web.StreamResponse:
    region = region_of(request)
    selection = selection_of(request)
    kind = request.query.get("format") or ("csv" if "text/csv" in request.headers.get("Accept", "") else "json")
    if kind not in MEDIA_TYPES:
        raise web.HTTPBadRequest(text=f"`format` must be json or csv, not {kind[:40]!r}")
    if (per := request.query.get("per") or "trip") not in ("trip", "leg"):
        raise web.HTTPBadRequest(text=f"`per` must be trip or leg, not {per[:40]!r}")
    archive, record = (region.results.legs, LegRecord) if per == "leg" else (region.results.archive, TripRecord)
    last = archive.last
    pages = await archive.read(selection)
    response = web.StreamResponse(headers={"Content-Type": MEDIA_TYPES[kind], "TFO-Cursor": str(last)})
    await response.prepare(request)
    await response.write(b"[" if kind == "json" else ",".join(record.__struct_fields__).encode() + b"\r\n")
    separator = b""
    async for numbers, trips in pages:
        if trips.size:
            body = await asyncio.to_thread(_as_json if kind == "json" else _as_csv, trips, numbers)
            await response.write(separator + body)
            separator = b"," * (kind == "json")
    await response.write_eof(b"]" * (kind == "json"))
    return response


@routes.get("/v1/report")
async def get_report(request: web.Request) -> web.Response:
    return reply(await region_of(request).results.report(selection_of(request)))

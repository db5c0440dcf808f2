"""The routes of the journal."""

from collections.abc import AsyncIterator
from typing import get_args

import structlog
from aiohttp import web

from tfo_daemon.protocol.journal import Erasure, Kind
from tfo_daemon.protocol.messages import to_datetime
from tfo_daemon.runtime.archives.journal_entries import JournalSearch
from tfo_daemon.web.api import region_of, source_of
from tfo_daemon.web.replies import error, reply, stream
from tfo_daemon.web.results import selection_of

FILTERS = ("vehicle_id", "incident_id", "kind")
PARAMETERS = (*FILTERS, "since", "until", "after")

routes = web.RouteTableDef()


def _allow_only(request: web.Request, names: tuple[str, ...]) -> None:
    """A misspelt filter would otherwise widen the request in silence."""
    for name in request.query:
        if name not in (*names, "region", "access_token"):
            raise web.HTTPBadRequest(text=f"there is no parameter {name[:40]!r} here: there are {', '.join(names)}")
        if len(request.query.getall(name)) > 1:
            raise web.HTTPBadRequest(text=f"`{name}` is given twice")


@routes.get("/v1/journal")
async def list_entries(request: web.Request) -> web.StreamResponse:
    journal = region_of(request).journal
    _allow_only(request, PARAMETERS)
    search = JournalSearch(selection_of(request), *(request.query.get(name) or None for name in FILTERS))
    if search.kind not in (None, *get_args(Kind)):
        return error(400, f"`kind` must be one of {', '.join(get_args(Kind))}, not {str(search.kind)[:40]!r}")
    if not journal.is_on:
        return error(404, "the journal is turned off (keep_journal_days)")
    headers = {"Content-Type": "application/json", "TFO-Cursor": str(journal.last)}
    if (oldest_s := journal.oldest_s) is not None:
        headers["TFO-Oldest"] = to_datetime(oldest_s).isoformat()
    return await stream(request, _as_array(await journal.read(search)), headers)


async def _as_array(runs: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    opening = b"["
    async for run in runs:
        if run:
            yield opening + run
            opening = b","
    yield b"[]" if opening == b"[" else b"]"


@routes.delete("/v1/journal")
async def erase_vehicle(request: web.Request) -> web.Response:
    region = region_of(request)
    _allow_only(request, ("vehicle_id",))
    if not (vehicle_id := request.query.get("vehicle_id")):
        return error(400, "name the vehicle whose entries are to be erased, with ?vehicle_id=")
    erased = await region.journal.erase(vehicle_id)
    structlog.get_logger().info("journal entries erased", region=region.name, count=erased, source=source_of(request))
    return reply(Erasure(vehicle_id, erased))

"""The routes of the history, and of a provider's speeds."""

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web

from tfo.errors import InputError
from tfo.files.compression import unpacked
from tfo_daemon.protocol.messages import ImportReceipt
from tfo_daemon.web.api import region_of
from tfo_daemon.web.replies import error, reply

PACKED_RATIO = 8  # a file for the history may unpack to so many times the largest body

routes = web.RouteTableDef()


async def _take(
    request: web.Request, take: Callable[[bytes, str], Awaitable[ImportReceipt]], ratio: int
) -> web.Response:
    limit = ratio * region_of(request).settings.limits.max_body_bytes
    try:
        return reply(await take(await asyncio.to_thread(unpacked, await request.read(), limit), "the body"))
    except InputError as refusal:
        return error(400, str(refusal))


@routes.post("/v1/speeds")
async def post_speeds(request: web.Request) -> web.Response:
    return await _take(request, region_of(request).learning.take_speeds, 1)


@routes.post("/v1/history")
async def import_history(request: web.Request) -> web.Response:
    return await _take(request, region_of(request).learning.import_file, PACKED_RATIO)


@routes.get("/v1/history")
async def show_history(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.summary())


@routes.get("/v1/history/export")
async def export_history(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.export())


@routes.delete("/v1/history")
async def clear_history(request: web.Request) -> web.Response:
    learning = region_of(request).learning
    await learning.clear()
    return reply(await learning.summary())

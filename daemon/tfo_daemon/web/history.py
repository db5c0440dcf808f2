"""The routes of the history, and of a provider's speeds."""

import tempfile
from collections.abc import Awaitable, Callable

from aiohttp import web

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.text import printable
from tfo_daemon.history.plausibility import DoubtedFile
from tfo_daemon.protocol.history import ImportProgress, ImportReceipt
from tfo_daemon.web.api import region_of
from tfo_daemon.web.replies import error, reply

PACKED_RATIO = 8  # a file for the history may unpack to so many times the largest body
IN_MEMORY_BYTES = 2**22  # A longer body waits in a temporary file.
LONGEST_NAME = 255

_FORCE = {"": True, "1": True, "true": True, "0": False, "false": False}

routes = web.RouteTableDef()


async def _take(
    request: web.Request, take: Callable[[InputFile, bool], Awaitable[ImportReceipt]], ratio: int
) -> web.Response:
    limit = region_of(request).settings.limits.max_body_bytes
    if (force := _FORCE.get(request.query.get("force", "false").lower())) is None:
        return error(400, "`force` must be true or false")
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as body:
        async for chunk in request.content.iter_any():
            body.write(chunk)
            if body.tell() > limit:
                raise web.HTTPRequestEntityTooLarge(limit, body.tell())
        try:
            return reply(await take(InputFile(body, "the body", ratio * limit), force))
        except InputError as refusal:
            return error(409 if isinstance(refusal, DoubtedFile) else 400, printable(str(refusal)))


@routes.post("/v1/speeds")
async def post_speeds(request: web.Request) -> web.Response:
    return await _take(request, lambda file, force: region_of(request).learning.take_speeds(file, force=force), 1)


@routes.delete("/v1/speeds")
async def withdraw_speeds(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.withdraw_speeds())


@routes.post("/v1/history")
async def import_history(request: web.Request) -> web.Response:
    learning = region_of(request).learning
    columns = request.query.getall("columns", [])
    name = printable(request.query.get("name", "upload"))[:LONGEST_NAME]
    return await _take(
        request, lambda file, force: learning.import_file(file, columns, name, force=force), PACKED_RATIO
    )


@routes.get("/v1/history")
async def show_history(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.summary())


@routes.get("/v1/history/progress")
async def show_progress(request: web.Request) -> web.Response:
    return reply(ImportProgress(region_of(request).learning.share_imported))


@routes.get("/v1/history/sources")
async def list_sources(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.sources())


@routes.delete("/v1/history/sources/{id}")
async def forget_source(request: web.Request) -> web.Response:
    source = await region_of(request).learning.forget(name := request.match_info["id"])
    return reply(source) if source else error(404, f"the history has no source {name[:LONGEST_NAME]!r}")


@routes.get("/v1/history/export")
async def export_history(request: web.Request) -> web.Response:
    return reply(await region_of(request).learning.export())


@routes.delete("/v1/history")
async def clear_history(request: web.Request) -> web.Response:
    learning = region_of(request).learning
    await learning.clear()
    return reply(await learning.summary())

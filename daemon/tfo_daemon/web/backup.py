"""The route that gives a backup of a region while it is served."""

from aiohttp import web

from tfo_daemon.web.api import region_of
from tfo_daemon.web.replies import stream

routes = web.RouteTableDef()


@routes.get("/v1/backup")
async def get_backup(request: web.Request) -> web.StreamResponse:
    region = region_of(request)
    await region.save_everything()
    return await stream(request, await region.committer.backup(), {"Content-Type": "application/gzip"})

"""JSON replies."""

import re
from collections.abc import AsyncIterator, Mapping
from typing import Any

from aiohttp import web

from tfo_daemon.protocol.messages import encode
from tfo_daemon.stores.base import StoreError

_QUOTE_PATH = re.compile(r"(/with/[^/]*)?/[a-z]+/v[0-9]+/")
_OSRM_CODES = {401: "Unauthorized", 403: "Forbidden", 405: "InvalidMethod", 413: "TooBig", 503: "Unavailable"}


def reply(body: Any, status: int = 200) -> web.Response:
    """`body` is a message, or bytes that are JSON already."""
    return web.Response(
        body=body if isinstance(body, bytes) else encode(body), status=status, content_type="application/json"
    )


async def stream(request: web.Request, pieces: AsyncIterator[bytes], headers: Mapping[str, str]) -> web.StreamResponse:
    """A long reply. A failure after its first piece cuts the connection, so that a part cannot pass for the whole."""
    response = web.StreamResponse(headers=headers)
    try:
        async for piece in pieces:
            await response.prepare(request)
            await response.write(piece)
    except StoreError:
        if not (response.prepared and request.transport):
            raise
        request.transport.abort()
    return response


def error(status: int, message: str) -> web.Response:
    return reply({"error": message}, status)


def quote_error(code: str, message: str, status: int = 400) -> web.Response:
    """OSRM's clients read `code` and `message`. `error` is where the rest of the API has its reason."""
    return reply({"code": code, "message": message, "error": message}, status)


def refusal(request: web.Request, status: int, message: str) -> web.Response:
    """An error in the form that the clients of the request's route can read."""
    if _QUOTE_PATH.match(request.path):
        return quote_error(_OSRM_CODES.get(status, "InvalidUrl"), message, status)
    return error(status, message)

"""JSON replies."""

from typing import Any

from aiohttp import web

from tfo_daemon.protocol.messages import encode


def reply(body: Any, status: int = 200) -> web.Response:
    """`body` is a message, or bytes that are JSON already."""
    return web.Response(
        body=body if isinstance(body, bytes) else encode(body), status=status, content_type="application/json"
    )


def error(status: int, message: str) -> web.Response:
    return reply({"error": message}, status)

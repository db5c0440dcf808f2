"""Who may use each route of the API, and from which web pages."""

import asyncio
import contextlib
import functools
import re
from collections.abc import AsyncIterator, Sequence
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from tfo_daemon.settings.web import WebSettings, is_loopback
from tfo_daemon.stores.token_file import Scope
from tfo_daemon.web.credentials import READING, UNRESTRICTED, Caller, Credentials
from tfo_daemon.web.replies import refusal

OPEN_PATHS = ("/healthz", "/readyz")
PAGE_FILES = "/console/static/"
RECHECK_S = 1.0  # a stream of events ends this soon after its token is revoked

# Any other route needs `read` for GET, and `admin` for the other methods.
_SCOPES: dict[tuple[str, str], Scope] = {
    ("POST", "/v1/positions"): "positions",
    ("DELETE", "/v1/assignments/*"): "positions",  # A position can cancel a trip too.
    ("POST", "/v1/incidents"): "incidents",
    ("DELETE", "/v1/incidents/*"): "incidents",
    ("POST", "/v1/alerts/*/ack"): "incidents",
    ("DELETE", "/v1/alerts/*"): "incidents",
    ("POST", "/v1/incidents/preview"): "read",
    ("GET", "/v1/backup"): "admin",
}
_QUOTE_ROUTE = re.compile(r"(/with/\*)?/((route|table|nearest|match)/v1|\*/\*)/")
_OF_ALL_REGIONS = ("/metrics",)
_OF_NO_REGION = ("/v1/regions", "/console/session")  # They list only the caller's regions.
_PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
    "Access-Control-Allow-Headers": "Authorization, Content-Type, Last-Event-ID, TFO-Source, X-Requested-With",
    "Access-Control-Max-Age": "600",
}
_CALLER: Any = getattr(web, "RequestKey", web.AppKey)("caller", Caller)  # aiohttp has the first from 3.14 on.


def caller_of(request: web.Request) -> Caller:
    caller: Caller = request[_CALLER]
    return caller


def may_write(request: web.Request) -> bool:
    """Whether the console should offer its editor."""
    return "incidents" in caller_of(request).scopes


@functools.cache
def scope_needed(method: str, route: str) -> Scope:
    """`route` is a path as the router lists it, such as /v1/incidents/{id}."""
    method = "GET" if method == "HEAD" else method
    route = re.sub(r"\{[^}]*\}", "*", route)
    if _QUOTE_ROUTE.match(route):
        return "quote"
    return _SCOPES.get((method, route), "read" if method == "GET" else "admin")


class Guard:
    """`regions` are all that this daemon may come to serve.

    Quote workers repeat its verdicts, so each header and option that it reads must be listed in `request_heads`.
    """

    def __init__(self, settings: WebSettings, regions: Sequence[str]) -> None:
        self._settings = settings
        self._regions = regions
        self._origins = settings.allowed_origins
        self._credentials = Credentials(settings)
        self._reading: dict[asyncio.BaseTransport, tuple[str, Caller]] = {}  # by named tokens, at this moment

    def install(self, app: web.Application) -> None:
        """Besides this, `check` must be among the app's middlewares."""
        if self._origins:
            app.on_response_prepare.append(self._add_cors_headers)
        if self._settings.tokens_file:
            app.cleanup_ctx.append(self._ending_revoked_streams)

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in OPEN_PATHS:
            return await handler(request)
        if is_foreign := _is_cross_origin(request):
            if not self._is_allowed_origin(request):
                return refusal(request, 403, "requests from a web page on another origin are refused (cors_origins)")
            if request.method == "OPTIONS":
                return web.Response(status=204, headers=_PREFLIGHT_HEADERS)
        token = ""
        if not self._settings.has_tokens:
            if not is_loopback(_split(f"//{request.host}")[1]):
                # A page could otherwise point its own domain at 127.0.0.1, and so share our origin.
                return refusal(request, 403, "without a token, the Host header must name a loopback address")
            is_stranger = is_foreign and request.headers["Origin"].lower() not in self._origins
            caller = Caller(frozenset({"quote"})) if is_stranger else UNRESTRICTED
        elif _is_page(request):
            return await handler(request)
        elif found := self._identify(request):
            token, caller = found
        else:
            return _unauthorized(request)
        if why := self._objection(request, caller):
            return refusal(request, 403, why)
        request[_CALLER] = caller
        if not (caller.name and request.method == "GET" and (transport := request.transport)):
            return await handler(request)
        self._reading[transport] = token, caller
        try:
            return await handler(request)
        finally:
            del self._reading[transport]

    def _identify(self, request: web.Request) -> tuple[str, Caller] | None:
        """Proxies log URLs, so a token that can change anything is never taken from one."""
        if (token := _bearer(request)) and (caller := self._credentials.holder(token)):
            return token, caller
        if (token := request.query.get("access_token", "")) and (caller := self._credentials.holder(token)):
            return (token, caller) if caller.scopes <= READING else None
        return None

    def _objection(self, request: web.Request, caller: Caller) -> str | None:
        if caller is UNRESTRICTED or not (resource := request.match_info.route.resource):
            return None  # With no resource, the answer is 404 or 405.
        scope = scope_needed(request.method, resource.canonical)
        if scope not in caller.scopes:
            if caller.name:
                return f"this needs the scope `{scope}`, and the token {caller.name!r} has {_listed(caller.scopes)}"
            if self._settings.has_tokens:
                return "this token can only read"
            return "without a token, a page that cors_origins does not name can only ask for quotes"
        if caller.regions is None or request.path in _OF_NO_REGION:
            return None
        named = [] if request.path in _OF_ALL_REGIONS else request.query.getall("region", [])
        if all(map(caller.may_see, named or self._regions)):
            return None
        advice = "" if named else ", and this request is not limited to them by ?region="
        return f"the token {caller.name!r} is only for the regions {_listed(caller.regions)}{advice}"

    def _is_allowed_origin(self, request: web.Request) -> bool:
        origin = request.headers.get("Origin", "").lower()
        return bool(origin) and (origin in self._origins or "*" in self._origins)

    async def _add_cors_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.add("Vary", "Origin")
        if self._is_allowed_origin(request):
            response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
            response.headers["Access-Control-Expose-Headers"] = "TFO-Cursor, TFO-Oldest, Retry-After"

    async def _ending_revoked_streams(self, _: web.Application) -> AsyncIterator[None]:
        async def watch() -> None:
            while True:
                await asyncio.sleep(RECHECK_S)
                for transport, (token, caller) in self._reading.items():
                    if self._credentials.holder(token) != caller:
                        transport.close()

        task = asyncio.create_task(watch())
        yield
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def _listed(names: frozenset[str]) -> str:
    return ", ".join(sorted(names))


def _bearer(request: web.Request) -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else ""


def _unauthorized(request: web.Request) -> web.Response:
    why = "no token was sent: set TFO_TOKEN, or send it as 'Authorization: Bearer <token>'"
    if _bearer(request):
        why = "the token is wrong"
    elif "access_token" in request.query:
        why = "access_token must be the read token (TFO_READ_TOKEN), or a token with no scopes but `read` and `quote`"
    response = refusal(request, 401, why)
    response.headers["WWW-Authenticate"] = 'Bearer error="invalid_token"' if _bearer(request) else "Bearer"
    return response


def _is_page(request: web.Request) -> bool:
    """The console's own files hold no data, and must load before they can ask for a token."""
    return request.method in ("GET", "HEAD") and (request.path == "/" or request.path.startswith(PAGE_FILES))


def _is_cross_origin(request: web.Request) -> bool:
    if origin := request.headers.get("Origin"):
        return _split(origin)[0].lower() != request.host.lower()
    from_elsewhere = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    return from_elsewhere and request.method not in ("GET", "HEAD")


def _split(url: str) -> tuple[str, str]:
    """A URL's host with its port, and without."""
    try:
        return urlsplit(url).netloc, urlsplit(url).hostname or ""
    except ValueError:
        return "", ""

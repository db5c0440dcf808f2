"""Who may use the API."""

import hmac
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from tfo_daemon.settings.web import WebSettings, is_loopback
from tfo_daemon.web.replies import error

OPEN_PATHS = ("/healthz", "/readyz")
PAGE_FILES = "/console/static/"
READING_POSTS = ("/v1/incidents/preview",)


def guard(settings: WebSettings) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in OPEN_PATHS:
            return await handler(request)
        if _is_cross_origin(request):
            return error(403, "requests from a web page on another origin are refused")
        if not settings.token:
            if not is_loopback(_split(f"//{request.host}")[1]):
                # A page could otherwise point its own domain at 127.0.0.1, and so share our origin.
                return error(403, "without a token, the Host header must name a loopback address")
        elif not (_is_page(request) or _offers(request, settings.token)):
            if not (_offers(request, settings.read_token) or _has_in_url(request, settings.read_token)):
                return _unauthorized(request)
            if not _only_reads(request):
                return error(403, "this token can only read")
        return await handler(request)

    return check


def _unauthorized(request: web.Request) -> web.Response:
    has_token = request.headers.get("Authorization", "").startswith("Bearer ")
    missing = "no token was sent: set TFO_TOKEN, or send it as 'Authorization: Bearer <token>'"
    if not has_token and "access_token" in request.query:
        missing = "access_token must be the read token (TFO_READ_TOKEN)"
    refusal = error(401, "the token is wrong" if has_token else missing)
    refusal.headers["WWW-Authenticate"] = 'Bearer error="invalid_token"' if has_token else "Bearer"
    return refusal


def may_write(request: web.Request, settings: WebSettings) -> bool:
    return not settings.token or _offers(request, settings.token)


def _offers(request: web.Request, token: str | None) -> bool:
    offered = request.headers.get("Authorization", "").encode(errors="replace")
    return bool(token) and hmac.compare_digest(offered, f"Bearer {token}".encode())


def _has_in_url(request: web.Request, token: str | None) -> bool:
    """For a client that can set no header. Proxies log URLs, so the token for writing is never taken this way."""
    offered = request.query.get("access_token", "").encode(errors="replace")
    return bool(token) and hmac.compare_digest(offered, str(token).encode())


def _is_page(request: web.Request) -> bool:
    """The console's own files hold no data, and must load before they can ask for a token."""
    return request.method in ("GET", "HEAD") and (request.path == "/" or request.path.startswith(PAGE_FILES))


def _only_reads(request: web.Request) -> bool:
    return request.method in ("GET", "HEAD") or (request.method == "POST" and request.path in READING_POSTS)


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

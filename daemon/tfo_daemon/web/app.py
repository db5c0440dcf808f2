"""The HTTP application."""

import asyncio
from collections.abc import Callable

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from tfo.errors import InputError
from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.health import Health
from tfo_daemon.web import api, backup, history, journal, live, profiles, results
from tfo_daemon.web.access import Guard
from tfo_daemon.web.console.routes import add_console
from tfo_daemon.web.quotes.dialects import with_usual_url
from tfo_daemon.web.quotes.routes import add_quotes
from tfo_daemon.web.quotes.workers.lending import Lender
from tfo_daemon.web.replies import error, refusal, reply


def make_app(
    settings: DaemonSettings,
    manager: RegionManager,
    health: Health,
    checks: Callable[[], dict[str, bool]],
    may_quote: asyncio.Event,
) -> web.Application:
    """`checks` says which parts are ready. Quotes wait for `may_quote`."""
    metrics = health.metrics
    regions = manager.serving

    async def liveness(request: web.Request) -> web.Response:
        return reply({"status": "ok"}) if health.watchdog.is_healthy else error(503, "stuck: the log says where")

    async def readiness(request: web.Request) -> web.Response:
        """With `?region=`, it says only whether that region is served here, which a load balancer needs to know."""
        parts = checks()
        name = request.query.get("region")
        ready = all(parts.values()) if name is None else name in regions and not health.watchdog.is_stuck(name)
        return reply({"ready": ready, "checks": parts, "regions": list(regions)}, 200 if ready else 503)

    async def reload_map(request: web.Request) -> web.Response:
        """A standby takes it too, so that it has the new map when it takes over."""
        names = request.query.getall("region", manager.names)
        if not set(names) <= set(manager.names):
            return error(404, f"the regions here are {', '.join(manager.names)}")
        try:
            return reply(await manager.reload_maps(names))
        except InputError as failure:
            return error(422, str(failure))

    async def scrape(request: web.Request) -> web.Response:
        lender.pool.count_quotes()
        return web.Response(body=generate_latest(metrics.registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    @web.middleware
    async def explain_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
        limit = settings.limits.max_body_bytes
        try:
            if (request.content_length or 0) > limit:
                raise web.HTTPRequestEntityTooLarge(limit, request.content_length or 0)
            return await handler(request)
        except web.HTTPRequestEntityTooLarge:
            kind = "incident" if "incidents" in request.path else "position"
            metrics.refused.labels(settings.region, kind, "too_large").inc()
            return refusal(request, 413, f"the body is over {limit} bytes")
        except web.HTTPError as failure:
            response = refusal(request, failure.status, _reason(request, failure))
            response.headers.update(
                {key: failure.headers[key] for key in ("Allow", "Retry-After") if key in failure.headers}
            )
            return response
        except (ConnectionError, web.RequestPayloadError, HttpProcessingError) as failure:
            # Most often the client has gone, and nobody reads this.
            structlog.get_logger().info(
                "request broken off", path=request.path, peer=request.remote, error=str(failure)
            )
            return refusal(request, 400, "the body was cut short, or is not in its declared encoding")
        except StoreError as failure:
            response = error(503, f"not stored, so send it again: {failure}")
            response.headers["Retry-After"] = "1"
            return response

    guard = Guard(settings.web, manager.names)
    lender = Lender(settings, manager, metrics)
    middlewares = [lender.lend_afterwards, with_usual_url, guard.check, explain_failures]
    app = web.Application(middlewares=middlewares, client_max_size=settings.limits.max_body_bytes)
    guard.install(app)
    lender.install(app)
    app.on_response_prepare.append(_stream_nothing_for_head)
    app[api.REGIONS] = regions
    app.add_routes([web.get("/healthz", liveness), web.get("/readyz", readiness), web.get("/metrics", scrape)])
    app.add_routes([*api.routes, *history.routes, web.post("/v1/map/reload", reload_map)])
    app.add_routes([*profiles.routes, *results.routes, *live.routes, *backup.routes, *journal.routes])
    add_quotes(app, settings.quotes, metrics, may_quote)
    add_console(app, manager.sources)

    return app


async def _stream_nothing_for_head(request: web.Request, response: web.StreamResponse) -> None:
    """aiohttp leaves out the body of a whole response, but would send what a handler streams."""
    if request.method == "HEAD" and type(response) is web.StreamResponse:
        raise web.HTTPOk(headers=response.headers)


def _reason(request: web.Request, failure: web.HTTPError) -> str:
    if isinstance(failure, web.HTTPMethodNotAllowed):
        return f"{request.path} takes {' or '.join(sorted(failure.allowed_methods - {'HEAD'}))}, not {request.method}"
    if failure is request.match_info.http_exception:
        return f"there is nothing at {request.path}; the API has /v1/positions, /v1/incidents and /v1/assignments"
    return failure.text or failure.reason

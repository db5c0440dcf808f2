"""The routes of the vehicles' live states, of the alerts, and of the map's issues."""

import asyncio

from aiohttp import web

from tfo.errors import InputError
from tfo_daemon.protocol.messages import encode
from tfo_daemon.web.api import region_of, source_of
from tfo_daemon.web.replies import error, reply
from tfo_daemon.web.results import time_parameter

routes = web.RouteTableDef()


@routes.get("/v1/vehicles")
async def list_vehicles(request: web.Request) -> web.Response:
    region = region_of(request)
    states = await region.read(lambda coordinator: coordinator.monitor.states(coordinator.roads, region.clock.now()))
    return reply(await asyncio.to_thread(encode, states))


@routes.get(r"/v1/vehicles/{id:[\s\S]+}")
async def get_vehicle(request: web.Request) -> web.Response:
    region = region_of(request)
    name = request.match_info["id"]
    states = await region.read(
        lambda coordinator: coordinator.monitor.states(coordinator.roads, region.clock.now(), name)
    )
    return reply(states[0]) if states else error(404, f"there is no vehicle {name!r}")


@routes.get("/v1/alerts")
async def list_alerts(request: web.Request) -> web.Response:
    region = region_of(request)
    since_s = time_parameter(request, "since", 0.0) if request.query.get("since") else None
    alerts = await region.read(lambda coordinator: coordinator.monitor.alerts.listed(since_s))
    await region.committer.posted()
    return reply(alerts)


@routes.post("/v1/alerts/{id}/ack")
async def acknowledge_alert(request: web.Request) -> web.Response:
    name = request.match_info["id"]
    alert = await region_of(request).operations.acknowledge_alert(name, source_of(request))
    return reply(alert) if alert else error(404, f"there is no alert {name[:80]!r}")


@routes.delete("/v1/alerts/{id}")
async def dismiss_alert(request: web.Request) -> web.Response:
    name = request.match_info["id"]
    try:
        alert = await region_of(request).operations.dismiss_alert(name, source_of(request))
    except InputError as refusal:
        return error(409, str(refusal))
    return reply(alert) if alert else error(404, f"there is no alert {name[:80]!r}")


@routes.get("/v1/map/issues")
async def list_map_issues(request: web.Request) -> web.Response:
    features = await region_of(request).read(lambda coordinator: coordinator.detector.map_issues.features())
    return reply({"type": "FeatureCollection", "features": features})

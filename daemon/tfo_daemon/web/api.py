"""The routes under /v1."""

import asyncio
import contextlib
from collections.abc import Iterator
from urllib.parse import unquote

import msgspec
from aiohttp import web

from tfo.errors import InputError
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.dispatch.instructions import steps_of
from tfo_daemon.core.limits.definitions import LIMIT_KINDS
from tfo_daemon.core.profiles import DEFAULT
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.messages import Assignment, Cancellation, Incident, IncidentAck, Refusal, to_datetime
from tfo_daemon.runtime.assignment_log import LogEntry
from tfo_daemon.runtime.region import Region
from tfo_daemon.web.access import caller_of
from tfo_daemon.web.navigation import as_osrm_reply
from tfo_daemon.web.preview import HeldRoutesCopy, preview
from tfo_daemon.web.replies import error, reply

HEARTBEAT_S = 10.0
ENTRIES_AT_ONCE = 256
SOURCE_LENGTH = 80

REGIONS = web.AppKey("regions", dict[str, Region])
routes = web.RouteTableDef()


def region_of(request: web.Request) -> Region:
    """The region that a request is for. `?region=` may be left out where the daemon serves one."""
    regions = request.app[REGIONS]
    name = request.query.get("region")
    if not regions:
        why = "no region is served here: the daemon is starting, or is a standby"
        raise web.HTTPServiceUnavailable(text=why, headers={"Retry-After": "1"})
    if name is None and len(regions) == 1:
        return next(iter(regions.values()))
    if name not in regions:
        shown = ", ".join(regions_shown(request))
        raise web.HTTPNotFound(text=f"add ?region= with one of the regions served here: {shown}")
    return regions[name]


def regions_shown(request: web.Request) -> list[str]:
    """The regions served here that the caller's token is for."""
    return sorted(filter(caller_of(request).may_see, request.app[REGIONS]))


def source_of(request: web.Request) -> str:
    """Who makes a change: the token's name. Without one, the peer's address and whom the client claims to act for."""
    if name := caller_of(request).name:
        return name
    claimed = "".join(filter(str.isprintable, unquote(request.headers.get("TFO-Source", ""))))[:SOURCE_LENGTH]
    return f"http {request.remote}" + (f" ({claimed})" if claimed else "")


def _status_of(refusal: Refusal) -> int:
    return {"too_large": 413, "over_capacity": 429}.get(refusal.cause, 400)


@routes.post("/v1/positions")
async def post_positions(request: web.Request) -> web.Response:
    region = region_of(request)
    batch = await region.decode(region.positions, await request.read(), "http")
    receipt = await region.take_positions(batch)
    receipt.warnings += batch.warnings.get(0, [])
    if receipt.refused and not receipt.accepted:
        first = receipt.refused[0]
        return reply({"error": first.error, "accepted": 0, "refused": receipt.refused}, _status_of(first))
    return reply(receipt)


@routes.post("/v1/incidents")
async def post_incidents(request: web.Request) -> web.Response:
    region = region_of(request)
    batch = await region.decode(region.incidents, await request.read(), "http")
    taken = await region.take_incidents(batch.messages, source_of(request), may_repeat=False)
    by_index = dict(zip(batch.indices, taken, strict=True))
    for index, ack in by_index.items():
        ack.warnings += batch.warnings[index]
    by_index |= {refusal.index: IncidentAck(None, "refused", error=refusal.error) for refusal in batch.refused}
    acks = [by_index[index] for index in sorted(by_index)]
    status = 200
    if acks and all(ack.error for ack in acks):
        status = _status_of(batch.refused[0]) if batch.refused else 409 if acks[0].result == "stale" else 422
    return reply(acks if batch.is_array else acks[0], status)


@routes.post("/v1/incidents/preview")
async def preview_incident(request: web.Request) -> web.Response:
    """What an incident would cover, and whose routes cross it. Nothing changes."""
    region = region_of(request)
    batch = await asyncio.to_thread(region.incidents.decode, await request.read())
    if batch.refused:
        return error(_status_of(batch.refused[0]), batch.refused[0].error)
    if len(batch.messages) != 1:
        return error(400, "a preview takes one incident")
    traffic = await region.read(HeldRoutesCopy.of)
    now_s = region.clock.now()
    try:
        told, rule = await asyncio.to_thread(preview, batch.messages[0], traffic, batch.warnings[0], now_s)
    except InputError as refusal:
        return reply({"error": str(refusal), "warnings": batch.warnings[0]}, 422)
    if rule.incident.kind in LIMIT_KINDS:  # Its price depends on the whole fleet, which only the coordinator knows.
        told.note_price(*await region.read(lambda c: c.limits.price(c.roads, rule, now_s)))
    return reply(told)


@routes.get("/v1/regions")
async def list_regions(request: web.Request) -> web.Response:
    return reply(regions_shown(request))


@routes.get("/v1/incidents")
async def list_incidents(request: web.Request) -> web.Response:
    region = region_of(request)
    return await region.read(lambda coordinator: reply(coordinator.incidents.views(region.clock.now())))


@routes.delete(r"/v1/incidents/{id:[\s\S]+}")
async def clear_incident(request: web.Request) -> web.Response:
    region = region_of(request)
    name = request.match_info["id"]
    if not await region.read(lambda coordinator: name in coordinator.incidents):
        return error(404, f"there is no incident {name!r}")
    acks = await region.take_incidents([Incident(name, status="cleared")], source_of(request), may_repeat=False)
    return reply(acks[0])


def _chunks(entries: list[LogEntry]) -> Iterator[list[tuple[int, bytes]]]:
    held = [(entry.sequence, entry.payload) for entry in entries if entry.payload]
    return (held[start : start + ENTRIES_AT_ONCE] for start in range(0, len(held), ENTRIES_AT_ONCE))


@routes.get("/v1/assignments")
async def list_assignments(request: web.Request) -> web.StreamResponse:
    assignment_log = region_of(request).assignments
    entries = assignment_log.since(assignment_log.resume(request.query.get("after")))
    response = web.StreamResponse(
        headers={"Content-Type": "application/json", "TFO-Cursor": assignment_log.cursor(assignment_log.sequence)}
    )
    await response.prepare(request)
    opening = b"["
    for chunk in _chunks(entries):
        await response.write(opening + b",".join(payload for _, payload in chunk))
        await asyncio.sleep(0)
        opening = b","
    await response.write_eof(b"[]" if opening == b"[" else b"]")
    return response


@routes.get(r"/v1/assignments/{id:[\s\S]+}")
async def get_assignment(request: web.Request) -> web.Response:
    region = region_of(request)
    if (steps := request.query.get("steps", "false")) not in ("true", "false"):
        return error(400, f"steps must be true or false, not {steps[:40]!r}")
    if (form := request.query.get("format", "json")) not in ("json", "osrm"):
        return error(400, f"format must be json or osrm, not {form[:40]!r}")
    if not (payload := region.assignments.get(request.match_info["id"])):
        return error(404, f"vehicle {request.match_info['id']!r} has no assignment")
    if form == "osrm":
        return reply(await asyncio.to_thread(lambda: as_osrm_reply(_with_steps(payload, region.glance()[0]))))
    return reply(await asyncio.to_thread(_with_steps, payload, region.glance()[0]) if steps == "true" else payload)


def _with_steps(payload: bytes, roads: RoadState) -> Assignment:
    assignment = msgspec.json.decode(payload, type=Assignment)
    if not assignment.steps:
        number = roads.profiles.defined.get(assignment.profile or DEFAULT, 0)
        assignment.steps = steps_of(assignment, roads.navigator_of_profile(number).metric)
    return assignment


@routes.delete(r"/v1/assignments/{id:[\s\S]+}")
async def cancel_trip(request: web.Request) -> web.Response:
    vehicle_id = request.match_info["id"]
    if await region_of(request).operations.cancel_trip(vehicle_id, source_of(request)):
        return reply(Cancellation(vehicle_id))
    return error(404, f"vehicle {vehicle_id!r} has no trip under way")


@routes.get("/v1/events")
async def stream_events(request: web.Request) -> web.StreamResponse:
    """Assignments as they are issued, or the `topics` asked for. A client that reconnects gets what it missed."""
    region = region_of(request)
    known = {"assignments": region.assignments, **region.live.logs}
    topics = (request.query.get("topics") or "assignments").split(",")
    if unknown := [topic for topic in topics if topic not in known]:
        return error(400, f"`topics` takes {', '.join(known)}, not {unknown[0][:40]!r}")
    logs = {topic.removesuffix("s").encode(): known[topic] for topic in topics}
    last_seen = request.headers.get("Last-Event-ID", request.query.get("after"))
    sent = {
        event: log.sequence if last_seen is None else max(map(log.resume, last_seen.split(",")))
        for event, log in logs.items()
    }
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-store"})
    await response.prepare(request)
    with contextlib.suppress(ConnectionError):
        while not region.assignments.closed:
            await response.write(b": alive\n\n")
            waits = [asyncio.ensure_future(log.wait(sent[event])) for event, log in logs.items()]
            try:
                await asyncio.wait(waits, timeout=HEARTBEAT_S, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for wait in waits:
                    wait.cancel()
            for event, log in logs.items():
                entries = log.since(sent[event])
                newest = log.sequence
                for chunk in _chunks(entries):
                    events = []
                    for sent[event], body in chunk:
                        cursor = ",".join(each.cursor(sent[name]) for name, each in logs.items())
                        events.append(b"event: %b\nid: %b\ndata: %b\n\n" % (event, cursor.encode(), body))
                    await response.write(b"".join(events))
                sent[event] = newest
    return response


@routes.get("/v1/status")
async def get_status(request: web.Request) -> web.Response:
    """With `?settled`, the answer waits for any cycle that is due, so a simulator can keep in step."""
    region = region_of(request)
    if "settled" in request.query:
        await region.cycle_if_due()
    solvers = region.metrics.solver_totals(region.name)

    def describe(coordinator: Coordinator) -> dict[str, object]:
        report = coordinator.last_cycle.report if coordinator.last_cycle else None
        figures = "number", "vehicles", "clusters", "rebuilt", "rerouted", "cost", "cost_shortest", "solved_by"
        return {
            "region": region.name,
            "time": to_datetime(region.clock.now()),
            "clock": region.clock.name,
            "vehicles": len(coordinator.fleet.slots),
            "incidents": len(coordinator.incidents),
            "budget_s": region.settings.budget_s,
            "solvers": solvers,
            "cycle": report and {"seconds": region.last_cycle_s} | {name: getattr(report, name) for name in figures},
        }

    return reply(await region.read(describe))

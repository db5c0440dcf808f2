"""The routes of the four services, and which lane each question waits in."""

import asyncio
import functools
from datetime import tzinfo
from typing import Any

from aiohttp import web

from tfo.errors import InputError
from tfo.routing.quotes.quoter import Quoter
from tfo.traffic.live.present import ON_THE_SECOND_S
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.messages import encode
from tfo_daemon.protocol.times import parse_time, with_its_plus
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.quotes import QuoteLimits
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.web.api import region_of
from tfo_daemon.web.quotes.answers import SERVICES, plain_answer
from tfo_daemon.web.quotes.dialects import WITH_OPTIONS, read_body
from tfo_daemon.web.quotes.lanes import ExpressLane, GiveWay, Lane, QuoteJob
from tfo_daemon.web.quotes.questions import Question, QuoteError, read_question
from tfo_daemon.web.quotes.situations import Quoters, Situation, Wanted
from tfo_daemon.web.quotes.workers.lending import RepeatableReply, RoadsNow
from tfo_daemon.web.replies import quote_error, reply

LARGE_SHARE = 16
LAST_YEAR = 2999
HELD_S = 0.25  # a connection that was turned away is not read for this long, or it could keep the loop busy


def add_quotes(app: web.Application, limits: QuoteLimits, metrics: Metrics, is_open: asyncio.Event) -> None:
    desk = _Desk(limits, metrics, is_open)
    for prefix in ("", WITH_OPTIONS):
        for service in SERVICES:
            quote = functools.partial(desk.quote, service)
            path = f"{prefix}/{service}/v1/{{profile}}"
            app.add_routes([web.get(path + "/{coordinates:.+}", quote), web.post(path, quote)])
        app.add_routes([web.get(prefix + r"/{service}/{version:v\d+}/{rest:.*}", _explain_url)])
    app.on_cleanup.append(desk.close)


async def _explain_url(request: web.Request) -> web.Response:
    service, version = request.match_info["service"], request.match_info["version"]
    if service in ("trip", "tile"):
        return quote_error(
            "InvalidService", f"OSRM's {service} service is not supported: there are {', '.join(SERVICES)}"
        )
    if service not in SERVICES:
        return quote_error("InvalidService", f"there is no service {service[:40]!r}: there are {', '.join(SERVICES)}")
    if version != "v1":
        return quote_error("InvalidVersion", f"the only version is v1, not {version[:40]}")
    return quote_error("InvalidUrl", f"the path must be /{service}/v1/PROFILE/LON,LAT;LON,LAT")


class _Desk:
    def __init__(self, limits: QuoteLimits, metrics: Metrics, is_open: asyncio.Event) -> None:
        self._is_open = is_open
        self._early = 0
        self._limits = limits
        self._quoters = Quoters()
        self._express = ExpressLane()
        self._quick = Lane(limits.max_waiting_quotes)
        self._slow = Lane(limits.max_waiting_quotes)  # for those whose roads must first be worked out
        self._large = Lane(max(limits.max_waiting_quotes // LARGE_SHARE, 1), low_priority=True)
        self._counter = metrics.quotes
        self._series: dict[tuple[str, str, str], Any] = {}

    async def close(self, _: web.Application) -> None:
        for lane in (self._quick, self._slow, self._large):
            lane.close()

    async def quote(self, service: str, request: web.Request) -> web.StreamResponse:
        region = region_of(request)
        if not (self._is_open.is_set() or await self._wait_until_open()):
            self._count(region, service, "TooManyRequests")
            return await _turn_away(request, self._quick)
        try:
            options = list(request.query.items())
            if (places := request.match_info.get("coordinates")) is None:
                places, posted = await self._read_body(request)
                options += posted
            question = read_question(service, places, options, self._limits)
            roads, arrivals, incidents = region.glance()
            wanted, depart_s = _wanted(request, question, roads, region.clock.now())
            if full_caps := region.full_caps(depart_s):
                wanted = wanted._replace(full_caps=full_caps)
            roads_now = RoadsNow(region, roads, arrivals, full_caps)
            is_quick = question.is_plain and not question.steps  # The first steps on a map study all its junctions.
            if is_quick and not region.is_busy() and (quoter := self._quoters.ready(roads, wanted)):
                situation = Situation(quoter, arrivals, depart_s, lambda: None)
                if answer := self._express.answer(lambda: plain_answer(question, situation)):
                    self._count(region, service, "Ok")
                    return _reply(encode(answer), question, roads_now, quoter)

            def work(give_way: GiveWay) -> tuple[bytes, Quoter]:
                quoter = self._quoters.get(roads, wanted, incidents)
                return encode(SERVICES[service](question, Situation(quoter, arrivals, depart_s, give_way))), quoter

            lane = self._large if question.is_large else self._quick if wanted.is_usual else self._slow
            if lane.is_full:
                self._count(region, service, "TooManyRequests")
                return await _turn_away(request, lane)
            body, quoter = await lane.run(QuoteJob(work, region.is_busy, lambda: request.transport is not None))
        except QuoteError as refusal:
            self._count(region, service, refusal.code)
            return quote_error(refusal.code, refusal.message)
        self._count(region, service, "Ok")
        return _reply(body, question, roads_now, quoter)

    async def _read_body(self, request: web.Request) -> tuple[str, list[tuple[str, str]]]:
        if len(body := await request.read()) > self._limits.url_bytes:
            raise QuoteError("TooBig", f"the body of a quote is at most {self._limits.url_bytes:,} bytes")
        return await asyncio.to_thread(read_body, body)

    async def _wait_until_open(self) -> bool:
        """Unless too many do already."""
        self._early += 1
        try:
            return self._early <= self._quick.capacity and await self._is_open.wait()
        finally:
            self._early -= 1

    def _count(self, region: Region, service: str, code: str) -> None:
        key = region.name, service, code
        if key not in self._series:
            self._series[key] = self._counter.labels(*key)
        self._series[key].inc()


def _reply(body: bytes, question: Question, roads_now: RoadsNow, quoter: Quoter) -> web.Response:
    if not question.suits_a_worker:
        return reply(body)
    response = RepeatableReply(body=body, content_type="application/json")
    response.roads_now = roads_now
    response.quoter = quoter
    return response


def _wanted(request: web.Request, question: Question, roads: RoadState, now_s: float) -> tuple[Wanted, float]:
    """With the time of departure."""
    try:
        number = roads.number_of(request.match_info["profile"])
    except InputError as error:
        raise QuoteError("InvalidUrl", str(error)) from None
    depart_s = now_s if question.depart_at is None else _departure_s(question.depart_at, roads.present.zone)
    is_now = now_s - ON_THE_SECOND_S <= depart_s <= now_s
    return Wanted(number, question.exclude, None if is_now else depart_s), depart_s


def _departure_s(text: str, zone: tzinfo) -> float:
    try:
        depart = parse_time(with_its_plus(text[:100]), zone)
    except InputError as error:
        raise QuoteError("InvalidValue", f"depart_at {error}") from None
    if not (depart.timestamp() > 0 and depart.year < LAST_YEAR):
        raise QuoteError("InvalidValue", f"depart_at must be from 1970 to {LAST_YEAR}, not {text[:40]!r}")
    return depart.timestamp()


async def _turn_away(request: web.Request, lane: Lane) -> web.StreamResponse:
    why = f"{lane.capacity} quotes of this size are waiting already (max_waiting_quotes): send it again"
    response = quote_error("TooManyRequests", why, 429)
    response.headers["Retry-After"] = "1"
    await response.prepare(request)
    await response.write_eof()
    await asyncio.sleep(HELD_S)
    return response

"""Lending a connection to a worker, and telling the workers which roads are current.

The roads of a region at one moment are an *edition*. The number of the current one is in shared memory, and a worker
reads that number for each request. It is struck out before any change is acknowledged, so no acknowledgement has to
wait for a worker, and no worker can answer from roads that a closure has outdated.
"""

import asyncio
import contextlib
import functools
import itertools
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import structlog
from aiohttp import HttpVersion11, web
from aiohttp.typedefs import Handler

from tfo.routing.quotes.quoter import Quoter
from tfo.routing.road_rules import RoadRule
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.runtime.clock import FleetClock
from tfo_daemon.runtime.process.parcels import Parcel
from tfo_daemon.runtime.region import Region
from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.web.credentials import state_of
from tfo_daemon.web.quotes.workers.messages import TakeConnection, TakeRoads
from tfo_daemon.web.quotes.workers.pool import WorkerPool
from tfo_daemon.web.quotes.workers.request_heads import Credentials, RequestHead, read_head
from tfo_daemon.web.quotes.workers.worker_process import WorkerProcess

log = structlog.get_logger()


class RoadsNow(NamedTuple):
    """All that a quote for the present depends on, but the clock. Each part is replaced, and never changed."""

    region: Region
    roads: RoadState
    arrivals: EtaCorrection
    full_caps: tuple[RoadRule, ...]

    @classmethod
    def of(cls, region: Region) -> "RoadsNow":
        roads, arrivals, _ = region.glance()
        return cls(region, roads, arrivals, region.full_caps(region.clock.now()))


class RepeatableReply(web.Response):
    """The answer to a quote that a worker could have given."""

    roads_now: RoadsNow
    quoter: Quoter


@dataclass
class _Edition:
    number: int
    roads_now: RoadsNow
    regions_served: int  # A request may leave its region out only while there is one.
    parcels: dict[str, asyncio.Task[Parcel | None]] = field(default_factory=dict)  # by the profile's name


class _Borrower(NamedTuple):
    worker: WorkerProcess
    roads: TakeRoads
    credentials: Credentials


class Lender:
    def __init__(self, settings: DaemonSettings, manager: RegionManager, metrics: Metrics) -> None:
        self._manager = manager
        self._tokens_file = settings.web.tokens_file
        self._most_loans = settings.quotes.max_waiting_quotes  # Each connection has at most one quote waiting.
        self.pool = WorkerPool(settings, manager.names, metrics, self._start_afresh)
        self._editions: dict[str, _Edition] = {}
        self._maps: dict[str, Parcel] = {}
        self._packing = asyncio.Lock()
        self._numbers = itertools.count(1)

    def install(self, app: web.Application) -> None:
        """Besides this, `lend_afterwards` must be the app's first middleware."""
        app.on_startup.append(self._start)
        app.on_shutdown.append(self._stop)  # The server then waits for its handlers, and those that lend wait for this.

    async def _start(self, _: web.Application) -> None:
        self._running = asyncio.create_task(self.pool.run())

    async def _stop(self, _: web.Application) -> None:
        self._running.cancel()
        await asyncio.wait([self._running])

    @web.middleware
    async def lend_afterwards(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        started_s = time.monotonic()
        has_workers = bool(self.pool.workers)
        tokens_state = state_of(self._tokens_file) if has_workers else None
        response = await handler(request)
        if not isinstance(response, RepeatableReply):
            return response
        borrower = None
        if request.method == "GET":
            self.pool.note(request.transport, time.monotonic() - started_s)
            borrower = self._borrower(request, response) if has_workers else None
        del response.quoter, response.roads_now  # A connection that falls idle must not keep old roads in memory.
        if borrower and request.transport:
            await self._lend(request, request.transport, response, borrower, tokens_state)
        return response

    def _borrower(self, request: web.Request, response: RepeatableReply) -> _Borrower | None:
        """The worker that can answer the next request on this connection, if that is like this one."""
        head = _head_of(request)
        if not (head and (edition := self._edition_of(response.roads_now))):
            return None
        if head.profile not in edition.parcels:
            edition.parcels[head.profile] = asyncio.create_task(self._pack(response.quoter, edition.roads_now))
        packing = edition.parcels[head.profile]
        roads = TakeRoads(self._manager.names.index(edition.roads_now.region.name), edition.number, head.profile)
        worker = self._worker_for(roads, packing.result()) if packing.done() else None
        return _Borrower(worker, roads, head.credentials) if worker and not _has_read_ahead(request) else None

    async def _lend(
        self,
        request: web.Request,
        transport: asyncio.Transport,
        response: web.Response,
        borrower: _Borrower,
        tokens_state: tuple[int, ...] | None,
    ) -> None:
        """Send the reply, and leave the connection to a worker until that gives it back."""
        worker, roads, credentials = borrower
        transport.pause_reading()
        try:
            with contextlib.suppress(ConnectionError):
                await response.prepare(request)
                await response.write_eof()
                if response.keep_alive and not transport.is_closing() and not transport.get_write_buffer_size():
                    terms = roads.region, roads.edition, credentials, tokens_state, _reply_head(response)
                    await worker.lend(TakeConnection(next(self._numbers), *terms), transport)
        finally:
            transport.resume_reading()

    def _worker_for(self, roads: TakeRoads, parcel: Parcel | None) -> WorkerProcess | None:
        """The one with the fewest connections, once it has these roads."""
        if not parcel:
            return None
        supplied = [worker for worker in self.pool.workers if worker.supply(roads, parcel)]
        ready = self.pool.ready
        if sum(worker.connections for worker in ready) >= self._most_loans:
            return None
        freest = min(ready, key=lambda worker: worker.connections, default=None)
        return freest if freest in supplied else None

    async def _pack(self, quoter: Quoter, roads_now: RoadsNow) -> Parcel | None:
        name = roads_now.region.name
        async with self._packing:
            if not ((edition := self._editions.get(name)) and edition.roads_now == roads_now):
                return None
            try:
                base = self._maps.get(name)
                if not base or base.value is not quoter.network:
                    base = self._maps[name] = await asyncio.to_thread(Parcel, quoter.network)
                return await asyncio.to_thread(lambda: Parcel((quoter.detached(), roads_now.arrivals), base))
            except Exception:
                log.exception("the roads could not be shared with the quote workers", region=name)
                return None

    def _edition_of(self, roads_now: RoadsNow) -> _Edition | None:
        """None if these roads are no longer the current ones."""
        region = roads_now.region
        if region.name not in self._editions and self._manager.serving.get(region.name) is region:
            self._editions[region.name] = _Edition(next(self._numbers), roads_now, len(self._manager.serving))
            region.after_change = functools.partial(self._review, region.name)
        self._review(region.name)
        edition = self._editions.get(region.name)
        return edition if edition and edition.roads_now == roads_now else None

    def _review(self, name: str) -> None:
        """Strike the region's edition out if anything has changed, and tell the workers the time."""
        serving = self._manager.serving
        region = serving.get(name)
        edition = self._editions.get(name)
        if edition and not (
            region and edition.roads_now == RoadsNow.of(region) and edition.regions_served == len(serving)
        ):
            del self._editions[name]
            edition = None
        if name in self._maps and not (region and self.pool.workers and self._maps[name].value is region.network):
            del self._maps[name]
        index = self._manager.names.index(name)
        for worker in self.pool.workers:
            worker.board.edition[index] = edition.number if edition else 0
            if region and isinstance(region.clock, FleetClock):
                worker.board.now_s[index] = region.clock.now()

    def _start_afresh(self) -> None:
        """Each connection comes back with its next request, and is then lent to the worker that has the fewest."""
        self._editions.clear()
        for name in self._manager.names:
            self._review(name)


def _head_of(request: web.Request) -> RequestHead | None:
    """As a worker would have read it."""
    if request.version != HttpVersion11 or request.body_exists or "Upgrade" in request.headers:
        return None
    headers = b"".join(b"%b: %b\r\n" % header for header in request.raw_headers)
    return read_head(b"GET %b HTTP/1.1\r\n%b\r\n" % (request.raw_path.encode(errors="surrogateescape"), headers))


def _has_read_ahead(request: web.Request) -> bool:
    """Whether a pipelined request is waiting in the daemon, which a worker would overtake."""
    waiting: Any = getattr(request.protocol, "_messages", True)  # aiohttp has no public way to tell.
    return bool(waiting)


def _reply_head(response: web.Response) -> bytes:
    kept = (
        f"{name}: {value}\r\n" for name, value in response.headers.items() if name not in ("Date", "Content-Length")
    )
    return f"HTTP/1.1 200 OK\r\n{''.join(kept)}".encode()

"""Polling a region's feeds."""

import asyncio
import random
import re
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import numpy as np
import structlog

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import OFF_THE_MAP
from tfo_daemon.feeds.fetching import Fetcher
from tfo_daemon.feeds.loading import load
from tfo_daemon.feeds.syncing import OUTCOMES, Sync
from tfo_daemon.protocol.decoding import Batch, Decoder
from tfo_daemon.protocol.messages import Incident, IncidentAck, Position, coordinates_of, encode
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.feeds import Feed
from tfo_daemon.stores.base import StoreError

NEAR_MAP_M = 2000.0
MOST_BACKOFF = 8  # times the usual interval
MOST_BACKOFF_S = 600.0  # under the 15 minutes in which the alert on a failing feed looks for a failure
_JSON = re.compile(rb"\xff\xfe|\xfe\xff|(?:\xef\xbb\xbf)?\s*[{\[]\s*[\"{\]]")

Taker = Callable[[], Awaitable[Counter[str]]]


async def poll_feeds(region: Region) -> None:
    """Poll until cancelled. A feed that fails changes nothing, and is tried again later."""
    settings = region.settings.feeds
    kinds = (
        (settings.incident_feeds, settings.incident_poll_s, _IncidentFeed),
        (settings.position_feeds, settings.position_poll_s, _PositionFeed),
    )
    async with asyncio.TaskGroup() as tasks:
        for feeds, every_s, taker in kinds:
            for feed in map(Feed.parse, feeds):
                fetcher = Fetcher(feed, settings, region.settings.limits)
                tasks.create_task(poll(region, fetcher, every_s, taker(region, fetcher).take))


def interval_s(every_s: float, failures: int) -> float:
    """The time between two polls. It doubles with each failure in a row after the first, up to a limit.

    It is shortened at random, so that the clients of a server that recovers do not all return at once.
    """
    longest_s = min(MOST_BACKOFF * every_s, MOST_BACKOFF_S)
    return max(every_s, min(every_s * 2.0 ** min(failures - 1, 30), longest_s) * random.uniform(0.8, 1))


async def poll(region: Region, fetcher: Fetcher, every_s: float, take: Taker) -> None:
    feed = fetcher.feed
    log = structlog.get_logger().bind(region=region.name, feed=feed.name)
    metrics = region.metrics
    failures = 0
    while True:
        began_s = time.monotonic()
        result = "failed"
        try:
            counts = await take()
        except (InputError, StoreError) as error:
            log.warning("the feed failed; its last state stands", error=str(error))
        except Exception:
            log.exception("the feed could not be applied")
        else:
            result = "ok"
            metrics.feed_success.labels(region.name, feed.name).set_to_current_time()
            for outcome in OUTCOMES:
                metrics.feed_events.labels(region.name, feed.name, outcome).set(counts[outcome])
        metrics.feed_polls.labels(region.name, feed.name, result).inc()
        failures = failures + 1 if result == "failed" and feed.is_url else 0
        fetcher.end_poll(has_failed=result == "failed")
        due_s = max(began_s + interval_s(every_s, failures), fetcher.not_before_s)
        await asyncio.sleep(max(due_s - time.monotonic(), every_s / 10))


class _IncidentFeed:
    def __init__(self, region: Region, fetcher: Fetcher) -> None:
        self._region = region
        self._fetcher = fetcher
        self._feed = fetcher.feed
        self._sync = Sync(self._feed.name, is_polled=True)
        self._warned = list[str]()
        self._logged: tuple[Counter[str], list[str]] | None = None

    async def take(self) -> Counter[str]:
        region = self._region
        sync = self._sync
        name = self._feed.name
        snapshot = await load(self._fetcher, name, f"{name}:")
        updates = await asyncio.to_thread(sync.updates, snapshot, region.clock.now())
        await self._send(await asyncio.to_thread(self._near_the_map, updates))
        await self._send(sync.clearings(await region.read(lambda c: c.incidents.from_source(name))))
        log = structlog.get_logger().bind(region=region.name, feed=name, format=snapshot.format)
        if self._logged != (sync.counts, sync.errors):
            self._logged = sync.counts, sync.errors
            (log.warning if sync.errors else log.info)("feed", **+sync.counts, errors=sync.errors[:5])
        for warning in sync.warnings:
            if warning not in self._warned:
                log.warning("feed", warning=warning)
        self._warned = sync.warnings
        return sync.counts

    def _near_the_map(self, incidents: list[Incident]) -> list[Incident]:
        """A state's feed is mostly elsewhere, and need not take the coordinator's time or fill the log."""
        near = []
        network = self._region.network
        for incident in incidents:
            points = np.array([point[:2] for point in coordinates_of(incident.geometry)]).reshape(-1, 2)
            lon, lat = points.T
            readings = ((lat, lon), (lon, lat)) if len(points) else ()
            is_near = any(_overlaps(network, *each, incident.radius_m or 0.0) for each in readings)
            if is_near or not len(points) or incident.osm_way_ids:
                near.append(incident)
            else:
                self._sync.note([incident], [IncidentAck(incident.incident_id, "refused", error=OFF_THE_MAP)])
        return near

    async def _send(self, incidents: Sequence[Incident]) -> None:
        for some in self._sync.in_requests(incidents):
            self._sync.note(some, await self._region.take_incidents(some, f"feed {self._feed.name}", may_repeat=False))


class _PositionFeed:
    def __init__(self, region: Region, fetcher: Fetcher) -> None:
        self._region = region
        self._fetcher = fetcher
        self._feed = fetcher.feed
        self._json = Decoder(Position, region.settings.limits, None, region.settings.feeds.position_fields)

    async def take(self) -> Counter[str]:
        region = self._region
        data = await self._fetcher.fetch()
        batch, outside = await asyncio.to_thread(self._near_the_map, data, region.clock.now())
        region.metrics.messages.labels(region.name, "position", "feed").inc(len(batch.messages))
        receipt = await region.take_positions(batch, "feed")
        return Counter(accepted=receipt.accepted, refused=len(receipt.refused), outside_map=outside)

    def _near_the_map(self, data: bytes, now_s: float) -> tuple[Batch[Position], int]:
        batch = self._decode(data, now_s)
        lat, lon = np.array([(position.lat, position.lon) for position in batch.messages]).reshape(-1, 2).T
        near = np.flatnonzero(_overlaps(self._region.network, lat[None], lon[None])).tolist()
        kept = batch._replace(messages=[batch.messages[i] for i in near], indices=[batch.indices[i] for i in near])
        return kept, len(batch.messages) - len(near)

    def _decode(self, data: bytes, now_s: float) -> Batch[Position]:
        from tfo_daemon.feeds.gtfs import read_positions

        limits = self._region.settings.limits
        prefix = f"{self._feed.name}:"
        if not _JSON.match(data):
            return Decoder(Position, limits, None).decode(encode(read_positions(data, prefix, now_s, limits)))
        batch = self._json.decode(data)
        if batch.refused and not batch.messages:
            raise InputError(batch.refused[0].error)
        for position in batch.messages:
            position.vehicle_id = prefix + position.vehicle_id
        return batch


def _overlaps(network: RoadNetwork, lat: Any, lon: Any, radius_m: float = 0.0) -> Any:
    """Whether the box around the points, along the first axis, comes near the map's."""
    x, y = network.frame.to_xy(lat, lon)
    west, south, east, north = network.grid.bounds
    near_m = NEAR_MAP_M + radius_m
    across = (x.max(axis=0) > west - near_m) & (x.min(axis=0) < east + near_m)
    return across & (y.max(axis=0) > south - near_m) & (y.min(axis=0) < north + near_m)

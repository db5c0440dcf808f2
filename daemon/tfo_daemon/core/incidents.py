"""The incidents that are known, the roads that they cover, and which word on each is the last."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np
import shapely

from tfo.arrays import Floats
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.spans import Spans, spans_of_shape, spans_of_ways
from tfo_daemon.messages import (
    Geometry,
    Incident,
    IncidentView,
    LineString,
    Point,
    encode,
    to_datetime,
    to_seconds,
)

DEFAULT_RADIUS_M = 15.0
HORIZON_S = 3600.0  # closures that start later than this do not affect routes yet
REMEMBER_S = 86_400.0  # how long an ended incident still fends off its old updates
DIGESTS_KEPT = 32


class IncidentRecord(msgspec.Struct):
    """The last word on one id. This is what a store keeps."""

    incident: Incident
    updated_s: float
    digests: list[str]  # of the messages already applied, to know them if they come again


@dataclass
class _Entry:
    record: IncidentRecord
    spans: Spans
    starts_s: float
    ends_s: float


class Effects(NamedTuple):
    """What the incidents do to the roads at one moment."""

    closed: Spans
    upcoming: list[tuple[Spans, float]]
    least_s: Floats  # the least time in which each edge can be driven


class StaleIncident(InputError):
    """A later word on the same incident stands."""


def match_incident(network: RoadNetwork, incident: Incident) -> Spans:
    """The roads that an incident covers. Raises `InputError` if it is incomplete or covers none."""
    if incident.kind is None:
        raise InputError("an incident needs a `kind`: closure or slowdown")
    if incident.geometry is None and not incident.osm_way_ids:
        raise InputError("an incident needs a `geometry` or `osm_way_ids`")
    starts_s, ends_s = _period(incident)
    if ends_s <= starts_s:
        raise InputError("`ends_at` must be after `starts_at`")
    forward_only, parts = incident.direction == "forward", []
    if incident.osm_way_ids:
        parts.append(spans_of_ways(network, incident.osm_way_ids, forward_only=forward_only))
    if incident.geometry is not None:
        if forward_only and not isinstance(incident.geometry, LineString):
            raise InputError("direction 'forward' needs a LineString or `osm_way_ids` to say which way that is")
        radius_m = incident.radius_m or DEFAULT_RADIUS_M
        parts.append(spans_of_shape(network, _shape(incident.geometry), radius_m, forward_only=forward_only))
    return Spans.union(parts)


def _shape(geometry: Geometry) -> Any:
    if isinstance(geometry, Point):
        shape = shapely.Point(geometry.coordinates[:2])
    elif isinstance(geometry, LineString):
        shape = shapely.LineString([point[:2] for point in geometry.coordinates])
    else:
        shell, *holes = ([point[:2] for point in ring] for ring in geometry.coordinates)
        shape = shapely.Polygon(shell, holes)
    lon, lat = np.abs(shapely.get_coordinates(shape)).max(axis=0)
    if lon > 180 or lat > 90:
        cause = "look swapped" if lon <= 90 and lat <= 180 else "are not degrees"
        raise InputError(f"latitude and longitude {cause} (GeoJSON is lon, lat in WGS 84)")
    return shape


def _period(incident: Incident) -> tuple[float, float]:
    starts, ends = incident.starts_at, incident.ends_at
    return -math.inf if starts is None else to_seconds(starts), math.inf if ends is None else to_seconds(ends)


class IncidentBook:
    def __init__(self, network: RoadNetwork, capacity: int) -> None:
        self._network, self._capacity = network, capacity
        self._entries: dict[str, _Entry] = {}
        self._ended: dict[str, IncidentRecord] = {}
        self._next_change_s = -math.inf

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, incident_id: str) -> bool:
        return incident_id in self._entries

    def edges_matched(self, incident_id: str) -> int:
        return self._entries[incident_id].spans.edge_count if incident_id in self._entries else 0

    def spans(self, incident_id: str) -> Spans:
        return self._entries[incident_id].spans

    def apply(self, incident: Incident, now_s: float, *, may_repeat: bool) -> IncidentRecord:
        """Take a message, and return what to store. Raises `InputError` and changes nothing if it is refused.

        `may_repeat` says that it came by a way that can deliver old messages again, as brokers do.
        """
        name = incident.incident_id
        known = self._entries[name].record if name in self._entries else self._ended.get(name)
        digest = hashlib.sha256(encode(incident)).hexdigest()[:16]
        updated_s = max(now_s, known.updated_s if known else now_s)
        if incident.updated_at is not None:
            updated_s = to_seconds(incident.updated_at)
        if known and digest == known.digests[-1]:
            return known
        if known and self._is_older(incident, updated_s, digest, known, may_repeat):
            word = "clearing" if known.incident.status == "cleared" else "update"
            raise StaleIncident(f"a later {word} stands; to override it, send a new `updated_at`")
        record = IncidentRecord(incident, updated_s, [*(known.digests if known else ()), digest][-DIGESTS_KEPT:])
        if incident.status == "active":
            if _period(incident)[1] <= now_s and name not in self._entries:
                raise InputError(f"`ends_at` has already passed: it is now {to_datetime(now_s):%Y-%m-%dT%H:%M:%SZ}")
            if name not in self._entries and len(self._entries) >= self._capacity:
                raise InputError(f"there are already {self._capacity} incidents (max_incidents)")
        self.restore(record)
        return record

    @staticmethod
    def _is_older(incident: Incident, updated_s: float, digest: str, known: IncidentRecord, may_repeat: bool) -> bool:
        was_cleared = known.incident.status == "cleared"
        if incident.updated_at is not None:
            return updated_s < known.updated_s or (updated_s == known.updated_s and was_cleared)
        began_before_clearing = was_cleared and -math.inf < _period(incident)[0] < known.updated_s
        return may_repeat and (digest in known.digests or began_before_clearing)

    def restore(self, record: IncidentRecord) -> None:
        incident, name = record.incident, record.incident.incident_id
        if incident.status == "cleared":
            self._entries.pop(name, None)
            self._ended[name] = record
        else:
            self._entries[name] = _Entry(record, match_incident(self._network, incident), *_period(incident))
            self._ended.pop(name, None)
        self._next_change_s = -math.inf

    def has_changed(self, now_s: float) -> bool:
        """Whether `effects` would differ from when it was last asked."""
        return now_s >= self._next_change_s

    def effects(self, now_s: float) -> Effects:
        closed, upcoming = [], []
        free_flow_s, length_m = self._network.free_flow_s, self._network.edges.length_m
        least_s, self._next_change_s = free_flow_s.copy(), math.inf
        for name, entry in list(self._entries.items()):
            incident, spans = entry.record.incident, entry.spans
            moments = (entry.starts_s - HORIZON_S, entry.starts_s, entry.ends_s)
            self._next_change_s = min([self._next_change_s, *(moment for moment in moments if moment > now_s)])
            if entry.ends_s <= now_s:
                self._ended[name] = self._entries.pop(name).record
            elif incident.kind == "closure" and entry.starts_s <= now_s:
                closed.append(spans)
            elif incident.kind == "closure" and entry.starts_s <= now_s + HORIZON_S:
                upcoming.append((spans, entry.starts_s))
            elif entry.starts_s <= now_s:
                usual_mps = length_m[spans.edge] / free_flow_s[spans.edge]
                slow_mps = np.minimum(incident.speed_kph / 3.6, usual_mps) if incident.speed_kph else usual_mps / 2
                lost_s = (spans.to_m - spans.from_m) * (1 / slow_mps - 1 / usual_mps)
                np.maximum.at(least_s, spans.edge, free_flow_s[spans.edge] + lost_s)
        return Effects(Spans.union(closed), upcoming, least_s)

    def prune(self, now_s: float) -> list[str]:
        """Forget the incidents that ended long ago, or the oldest of too many. Returns their ids."""
        surplus = list(self._ended)[: max(len(self._ended) - self._capacity, 0)]
        old = [name for name, record in self._ended.items() if record.updated_s < now_s - REMEMBER_S]
        dropped = list(dict.fromkeys(surplus + old))
        for name in dropped:
            del self._ended[name]
        return dropped

    def views(self, now_s: float) -> list[IncidentView]:
        """The incidents in force or still to start."""
        views = []
        for entry in self._entries.values():
            if entry.ends_s > now_s:
                view = IncidentView(**msgspec.structs.asdict(entry.record.incident))
                view.edges_matched, view.in_force = entry.spans.edge_count, entry.starts_s <= now_s
                view.updated_at = to_datetime(entry.record.updated_s)
                view.starts_at = to_datetime(entry.starts_s) if math.isfinite(entry.starts_s) else None
                view.ends_at = to_datetime(entry.ends_s) if math.isfinite(entry.ends_s) else None
                views.append(view)
        return views

"""The ground that an incident covers, kept so that it can be found again on a later map.

A shape means the same on any map. Way ids, a street's name and the road between waypoints do not, so for those the
lines of the covered roads are stored.
"""

import contextlib
from typing import NamedTuple

import msgspec
import numpy as np
import shapely

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.drawing import Line, span_lines
from tfo.network.spatial.spans import Spans, spans_of_shape
from tfo_daemon.core.incidents.coverage import bearing_of, classes_of, match_incident
from tfo_daemon.protocol.messages import Incident

MOVED_M = 10.0  # how far a road may have been redrawn
SAME_STREET_M = 3.0  # a direction that has been added is this near, and another carriageway is not
FITS = 0.9  # of the length


class Ground(msgspec.Struct):
    """It is never drawn anew, so it does not drift from map to map."""

    lines: list[Line]  # in the direction of travel
    length_m: float
    version: int = 1
    lowest_level: int | None = None  # which tells a street from a tunnel that runs beneath it


class Cover(NamedTuple):
    spans: Spans
    ground: Ground | None
    misfit: str | None = None  # what is amiss on this map


def same_place(one: Incident, other: Incident) -> bool:
    fields = "geometry", "osm_way_ids", "street", "direction", "radius_m", "follow_road"
    narrowing = "between", "bearing_deg", "trim_m"
    if classes_of(one) != classes_of(other) or (one.kind == "turn_ban") != (other.kind == "turn_ban"):
        return False
    return all(getattr(one, field) == getattr(other, field) for field in fields + narrowing)


def first_cover(network: RoadNetwork, incident: Incident) -> Cover:
    """Raises `InputError` as `match_incident` does."""
    spans = match_incident(network, incident)
    if incident.kind == "turn_ban" or not (incident.osm_way_ids or incident.street or incident.follow_road):
        return Cover(spans, None)
    lowest_level = int(network.edges.level[spans.edge].min(initial=0))
    return Cover(spans, Ground(span_lines(network, spans), _length_m(spans), lowest_level=lowest_level))


def cover_again(network: RoadNetwork, incident: Incident, ground: Ground | None) -> Cover:
    """Of a stored incident, on what may be another map. One that does not fit covers what it can, even nothing."""
    try:
        literal = first_cover(network, incident)
    except InputError as error:
        literal = Cover(Spans.union([]), ground, f"it covers no road of this map: {error}")
    if ground is None or (literal.ground and literal.ground.lines == ground.lines and not literal.misfit):
        return literal
    along = _under(network, ground, MOVED_M, forward_only=True)
    both_ways = incident.direction == "both" and bearing_of(incident) is None
    spans = Spans.union([along, _under(network, ground, SAME_STREET_M, forward_only=False)]) if both_ways else along
    if _length_m(along) >= FITS * ground.length_m:
        return Cover(spans, ground)
    misfit = f"only {_length_m(along) / ground.length_m:.0%} of the roads that it covered are still there on this map"
    return Cover(Spans.union([spans, literal.spans]), ground, misfit)


def _under(network: RoadNetwork, ground: Ground, radius_m: float, *, forward_only: bool) -> Spans:
    with contextlib.suppress(InputError):
        spans = spans_of_shape(network, shapely.MultiLineString(ground.lines), radius_m, forward_only=forward_only)
        # A street may since have been mapped as dipping under a bridge, which is one level.
        lowest = -np.inf if ground.lowest_level is None else ground.lowest_level - 1
        return Spans(*(column[network.edges.level[spans.edge] >= lowest] for column in spans))
    return Spans.union([])


def _length_m(spans: Spans) -> float:
    """Of each edge from its first covered point to its last, as a line along it would cover it."""
    edges, index = np.unique(spans.edge, return_inverse=True)
    low, high = np.full(len(edges), np.inf), np.zeros(len(edges))
    np.minimum.at(low, index, spans.from_m)
    np.maximum.at(high, index, spans.to_m)
    return round(float((high - low).sum()), 1)

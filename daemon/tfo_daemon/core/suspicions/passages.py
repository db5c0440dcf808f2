"""Passages as the desk sees them, as the router avoids them, and as a store keeps them."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.drawing import Line, span_lines, street_names
from tfo.network.spatial.spans import Spans
from tfo.routing.metric import Metric
from tfo_daemon.core.fleet.headings import heading_on, places_of
from tfo_daemon.core.fleet.trip_notes import Heading
from tfo_daemon.core.incidents.turn_lines import ARM_M
from tfo_daemon.core.suspicions.evidence import ANY, Passage
from tfo_daemon.protocol.messages import Incident, LineString, MultiLineString

FORMAT_VERSION = 1
SOURCE = "fleet"
CLEAR_OF_JUNCTION_M, RADIUS_M = 5.0, 2.0  # so that a closure covers no other road


class StoredRecord(msgspec.Struct):
    version: int


R = TypeVar("R", bound=StoredRecord)
StoredPassage = tuple[Heading | None, Heading]


def read_record(body: bytes, kind: type[R]) -> R:
    try:
        if msgspec.json.decode(body, type=StoredRecord).version > FORMAT_VERSION:
            raise InputError("a stored suspicion or map issue is from a newer TFO")
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the stored state is damaged: {error}") from error


def to_store(network: RoadNetwork, passage: Passage) -> StoredPassage:
    return heading_on(network, passage.approach) if passage.is_turn else None, heading_on(network, passage.edge)


def from_store(open_map: Metric, stored: Sequence[StoredPassage]) -> list[Passage | None]:
    """None for a passage that this map does not have."""
    edges = open_map.network.edges
    found = places_of(open_map, [heading or road for before, road in stored for heading in (before, road)]).edge
    passages: list[Passage | None] = []
    for (before, _), (approach, edge) in zip(stored, found.reshape(-1, 2).tolist(), strict=True):
        fits = min(approach, edge) >= 0 and (before is None or edges.head[approach] == edges.tail[edge])
        passages.append(Passage(approach if before else ANY, edge) if fits else None)
    return passages


def short_name(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=5).hexdigest()


def spans_of(network: RoadNetwork, passages: Sequence[Passage]) -> Spans:
    """The whole of the edges among the passages. Failing those, the two arms of the turn, as a `turn_ban` has them."""
    if edges := [each.edge for each in passages if not each.is_turn]:
        return Spans.whole(network, np.array(edges))
    approach_m, exit_m = network.edges.length_m[list(passages[0])]
    from_m, to_m = np.array([max(approach_m - ARM_M, 0), 0.0]), np.array([approach_m, min(exit_m, ARM_M)])
    return Spans(np.array(passages[0], np.int32), from_m, to_m)


def is_only_a_turn(passages: Sequence[Passage]) -> bool:
    return all(each.is_turn for each in passages)


def line_of(network: RoadNetwork, passage: Passage) -> Line:
    first, *rest = span_lines(network, spans_of(network, [passage]))
    return first + [point for line in rest for point in line[1:]]


def point_of(network: RoadNetwork, passages: Sequence[Passage]) -> tuple[float, float]:
    """The junction of a turn, or the middle of the first road."""
    roads = [each for each in passages if not each.is_turn]
    heading = heading_on(network, roads[0].edge) if roads else heading_on(network, passages[0].edge, 0.0)
    return round(heading.lat, 7), round(heading.lon, 7)


def in_words(network: RoadNetwork, passages: Sequence[Passage]) -> str:
    if is_only_a_turn(passages):
        approach, edge = (network.street_name(each) or "an unnamed road" for each in passages[0])
        return f"the turn from {approach} into {edge}"
    return " and ".join(street_names(network, spans_of(network, passages))[:2]) or "an unnamed road"


def incident_for(network: RoadNetwork, name: str, passages: Sequence[Passage], description: str) -> Incident:
    """What the desk posts to shut these passages."""
    if is_only_a_turn(passages):
        line = LineString(line_of(network, passages[0]))
        return Incident(name, "turn_ban", line, description=description, source=SOURCE)
    edge, _, length_m = spans_of(network, passages)
    margin_m = np.minimum(CLEAR_OF_JUNCTION_M, length_m / 3)
    lines = span_lines(network, Spans(edge, margin_m, length_m - margin_m))
    shape = MultiLineString(lines)
    return Incident(name, "closure", shape, None, "forward", RADIUS_M, description=description, source=SOURCE)

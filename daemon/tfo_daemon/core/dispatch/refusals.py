"""Routing a vehicle round the roads and turns that it has refused with `cannot_pass`."""

from collections.abc import Iterator

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.network.graph import Places
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.profile_map import ProfileMap
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.headings import places_of
from tfo_daemon.core.fleet.trip_notes import Refused
from tfo_daemon.core.traffic.road_state import RoadState, split_kind

HALF_SPAN_M = 0.5


def navigators_for(roads: RoadState, fleet: Fleet, slots: Ints, kinds: Ints) -> Iterator[tuple[Navigator, Ints]]:
    """As `RoadState.by_kind`, but each vehicle that has refused something has a navigator of its own."""
    refuses = fleet.trips["has_refusals"][slots]
    others = np.flatnonzero(~refuses)
    for navigator, which in roads.by_kind(kinds[others]):
        yield navigator, others[which]
    for index in np.flatnonzero(refuses).tolist():
        kind = int(kinds[index])
        shared = roads.navigator_of(kind)
        profile_map = roads.profiles.map_of(split_kind(kind)[0])
        metric = shared.metric.without(*_on_the_map(profile_map, fleet.refusals[int(slots[index])]))
        yield profile_map.navigator_on(metric, roads.start_s, shared.upcoming), np.array([index])


def _on_the_map(profile_map: ProfileMap, refusals: tuple[Refused, ...]) -> tuple[Spans, Ints]:
    """The spans and the turns. A road is refused in both directions, with a barrier that is never crossed."""
    network = profile_map.network
    roads = places_of(profile_map.open_map, [each.road for each in refusals if not each.onto])
    roads = Places.join([roads, network.opposite(roads)])
    edge, at_m = roads.take(roads.edge >= 0)
    spans = Spans.union([Spans(edge, at_m - HALF_SPAN_M, at_m + HALF_SPAN_M), Spans(edge, at_m, at_m)])
    turns = [each for each in refusals if each.onto]
    before = places_of(profile_map.open_map, [each.road for each in turns])
    after = places_of(profile_map.open_map, [each.onto for each in turns if each.onto])
    banned = [
        np.flatnonzero((network.turn_edge == edge) & (network.turn_onto == onto))
        for edge, onto in zip(before.edge.tolist(), after.edge.tolist(), strict=True)
    ]
    return spans, np.concatenate([np.empty(0, np.int64), *banned])

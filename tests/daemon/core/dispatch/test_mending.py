"""A closure reroutes only the legs that it blocks. The slow way is to route every trip anew as a whole."""

import numpy as np
import pytest
from msgspec.json import decode

from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.dispatch.blocked_routes import blocked
from tfo_daemon.core.dispatch.dispatcher import Dispatcher
from tfo_daemon.protocol.messages import Incident, Point, Position, Stop, encode

NOW_S = 1_800_000_000.0
VEHICLES, STOPS = 60, 5


def middles(network, edges):
    return np.column_stack(locate(network, Places(edges, network.edges.length_m[edges] / 2)).lat_lon).tolist()


def with_tours(network, *, writes_json=False):
    coordinator = Coordinator(network)
    coordinator.issuer.writes_json = writes_json
    edges = np.random.default_rng(1).choice(np.flatnonzero(network.core), (VEHICLES, 1 + STOPS)).astype(np.int32)
    positions = []
    for number, own in enumerate(edges):
        start, *stops = middles(network, own)
        stops = tuple(Stop(*place, dwell_s=30) for place in stops)
        positions.append(Position(str(number), NOW_S, *start, stops=stops, steps=number == 0))
    return coordinator, coordinator.report(positions, NOW_S).changes.assignments


def legs_of(fleet, slot):
    later = fleet.stops.legs(np.array(fleet.stops.chain(fleet.stop_progress["stop"].item(slot))[1:]))
    return [fleet.routes(np.array([slot])).links.tolist(), *(later.path(leg).tolist() for leg in range(later.size))]


def close_a_busy_road(coordinator, rank, starts_in_s):
    network, fleet = coordinator.network, coordinator.fleet
    links = [link for slot in range(VEHICLES) for leg in legs_of(fleet, slot) for link in leg]
    edge = np.argsort(-np.bincount(network.turns.link_edge[links]), kind="stable")[rank : rank + 1]
    (place,) = middles(network, edge.astype(np.int32))
    closure = Incident("works", "closure", Point(place[::-1]), starts_at=NOW_S + starts_in_s)
    return coordinator.update_incidents([closure], NOW_S)[0].assignments


@pytest.mark.parametrize(("rank", "starts_in_s"), [(0, 0), (40, 0), (150, 0), (0, 400), (40, 400)])
def test_mended_trips_are_legal_whole_and_nearly_as_quick_as_new_ones(helsinki, monkeypatch, rank, starts_in_s):
    coordinator, _ = with_tours(helsinki)
    fleet = coordinator.fleet
    before = [legs_of(fleet, slot) for slot in range(VEHICLES)]
    mended = close_a_busy_road(coordinator, rank, starts_in_s)
    assert len(mended) > 10 and not len(blocked(coordinator.roads, fleet, fleet.routed(), may_escape=True))

    monkeypatch.setattr(Dispatcher, "_mend", Dispatcher.route_as_placed)
    slow, _ = with_tours(helsinki)
    anew = close_a_busy_road(slow, rank, starts_in_s)
    assert [(each.vehicle_id, each.status) for each in mended] == [(each.vehicle_id, each.status) for each in anew]
    assert sum(each.duration_s for each in mended) == pytest.approx(sum(each.duration_s for each in anew), rel=0.01)

    kept = 0
    for assignment in mended:
        slot = fleet.slots[assignment.vehicle_id]
        legs, theirs = legs_of(fleet, slot), legs_of(slow.fleet, slot)
        kept += sum(map(list.__eq__, legs, before[slot]))
        for leg in range(1, STOPS):
            if legs[leg] and theirs[leg] and theirs[leg - 1][-1] == theirs[leg][0] and assignment.status == "ok":
                assert legs[leg - 1][-1] == legs[leg][0], "a stop is left the way that it was reached"
    assert kept > len(mended)


def test_assignments_that_are_written_as_json_say_the_same(helsinki):
    said = []
    for writes_json in (False, True):
        coordinator, first = with_tours(helsinki, writes_json=writes_json)
        said.append(decode(encode(first + close_a_busy_road(coordinator, 0, 0))))
    assert said[0] == said[1] and said[0][0]["steps"]

"""Cycles rebuild only the QUBOs that changed."""

import numpy as np
import pytest

from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.deadline import Deadline
from tfo.optimize.planner import Tolerances
from tfo.routing.timetable import schedule
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import Incident, LatLon, Point, Position, encode
from tfo_simulators.fleets import FleetParameters, generate_trips

START_S = 1_800_000_000.0
SMALL = ClusterParameters(min_cluster=60)


def departures(trips, which, now_s):
    rows = zip(trips.vehicle_id, *(column.tolist() for column in trips[1:5]), strict=True)
    return [
        Position(name, now_s, lat, lon, destination=LatLon(*goal))
        for (name, lat, lon, *goal), wanted in zip(rows, which, strict=True)
        if wanted
    ]


def on_schedule(coordinator, now_s, timetables):
    """Reports from where the vehicles are by their routes' timetables, which `timetables` keeps between calls."""
    fleet, network = coordinator.fleet, coordinator.network
    reports = []
    for slot in fleet.routed():
        key = slot, fleet.assignments["version"][slot]
        if key not in timetables:
            one = np.array([slot])
            timetables[key] = schedule(coordinator.navigator.metric, fleet.routes(one), fleet.locations["seen_s"][one])
        table = timetables[key]
        edges = network.turns.link_edge[table.routes.links]
        ends_m = np.cumsum(network.edges.length_m[edges])
        starts_m = ends_m - network.edges.length_m[edges]
        marks_m = [table.routes.start_m[0], *ends_m[:-1], starts_m[-1] + table.routes.end_m[0]]
        along_m = np.interp(now_s, [table.depart_s[0], *table.leave_s], marks_m)
        k = min(np.searchsorted(ends_m, along_m), len(edges) - 1)
        lat, lon, heading = locate(network, Places(edges[k : k + 1], np.array([along_m - starts_m[k]])))
        reports.append(Position(fleet.ids[slot], now_s, float(lat[0]), float(lon[0]), float(heading[0])))
    return reports


def two_districts(network):
    """Trips that stay in the far west or the far east, and which of them are western."""
    trips = generate_trips(network, FleetParameters(vehicles=12_000), 3)
    x = [network.frame.to_xy(lat, lon)[0] for lat, lon in (trips[1:3], trips[3:5])]
    west, east = np.maximum(*x) < -1100, np.minimum(*x) > 1100
    return trips, west, east


def test_at_zero_tolerance_the_incremental_plan_equals_a_full_rebuild(riverton):
    exact = Tolerances(schedule_tolerance_s=0, member_tolerance=0, load_tolerance_s=0, age_tolerance_s=0)
    trips, west, east = two_districts(riverton)
    late = west & (np.arange(len(west)) % 4 == 0)

    def run(reuse):
        coordinator = Coordinator(riverton, CoordinatorParameters(clustering=SMALL, tolerances=exact))
        history, reused = [], 0
        for step, now_s in enumerate([START_S] * 9 + [START_S + 10] * 3):
            news = {0: departures(trips, (west | east) & ~late, now_s), 6: departures(trips, late, now_s)}
            coordinator.report(on_schedule(coordinator, now_s, {}) if step == 9 else news.get(step, []), now_s)
            _, cycle = coordinator.begin_cycle(now_s)
            cycle.run(reuse=reuse)
            history.append((encode(coordinator.finish_cycle(cycle, now_s).assignments), cycle.report.cost))
            reused += cycle.report.clusters - cycle.report.rebuilt
        return history, reused

    (incremental, reused), (full, none_reused) = run(True), run(False)
    assert incremental == full
    assert reused > 0 == none_reused


def test_traffic_that_runs_to_schedule_reuses_most_qubos(riverton):
    trips = generate_trips(riverton, FleetParameters(vehicles=1200, min_trip_m=2500), 1)
    coordinator = Coordinator(riverton, CoordinatorParameters(clustering=SMALL))
    coordinator.report(departures(trips, [True] * 1200, START_S), START_S)
    reports, timetables = [], {}
    for now_s in START_S + 10 * np.arange(10):
        coordinator.report(on_schedule(coordinator, now_s, timetables), now_s)
        coordinator.cycle(now_s)
        reports.append(coordinator.last_cycle.report)
    assert reports[0].rebuilt == reports[0].clusters > 5
    assert sum(report.rebuilt for report in reports[1:]) < 0.5 * sum(report.clusters for report in reports[1:])


def test_a_closure_in_one_district_leaves_a_far_ones_qubos_untouched(riverton):
    trips, west, east = two_districts(riverton)
    coordinator = Coordinator(riverton, CoordinatorParameters(clustering=SMALL))
    coordinator.report(departures(trips, west | east, START_S), START_S)
    for _ in range(6):
        coordinator.cycle(START_S)
    assert coordinator.last_cycle.report.rebuilt == 0

    bridge = np.flatnonzero([riverton.street_name(edge) == "Mill Bridge" for edge in range(riverton.edge_count)])
    lat, lon, _ = locate(riverton, Places(bridge[:1], riverton.edges.length_m[bridge[:1]] / 2))
    closure = Incident("bridge", "closure", Point([float(lon[0]), float(lat[0])]))
    issued = coordinator.update_incidents([closure], START_S)[0].assignments + coordinator.cycle(START_S).assignments

    western, cycle = set(np.array(trips.vehicle_id)[west]), coordinator.last_cycle
    step = cycle.proposal.step
    rebuilt = {
        coordinator.fleet.ids[slot] for index in step.chain.solvers for slot in cycle.slots[step.clusters[index]]
    }
    assert rebuilt and rebuilt <= western
    assert issued and {assignment.vehicle_id for assignment in issued} <= western


def test_a_cycle_reports_its_plans_true_cost_and_the_clusters_that_it_had_no_time_for(riverton):
    trips = generate_trips(riverton, FleetParameters(vehicles=1200, min_trip_m=2500), 1)
    coordinator = Coordinator(riverton, CoordinatorParameters(clustering=SMALL))
    coordinator.report(departures(trips, [True] * 1200, START_S), START_S)
    _, late = coordinator.begin_cycle(START_S)
    late.run(Deadline(0.0, lambda: 1.0))
    coordinator.finish_cycle(late, START_S)
    assert late.report.waiting == late.report.clusters > 0 == late.report.rebuilt

    coordinator.cycle(START_S)
    report, proposal = coordinator.last_cycle.report, coordinator.last_cycle.proposal
    assert report.waiting == 0 < report.rebuilt
    switches = np.count_nonzero(proposal.step.choice != proposal.problem.first[:-1])
    price_s = switches * coordinator.parameters.stability.switch_price_s
    assert price_s > 0 and report.cost == pytest.approx(proposal.problem.cost(proposal.step.choice) - price_s)

"""`python -m benchmarks.rules caps|kerbs|cycle MAP`: what caps and kerbs cost the fleet, and rules a cycle."""

import math
import statistics
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import click
import msgspec
import numpy as np
import pulp

from benchmarks.steady import RAMP_S, steady_fleet, steady_trips
from tfo import load_map, plan
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.planning.limits import PlanLimits
from tfo.planning.offline import plan_parameters
from tfo.planning.trips import Trips
from tfo.routing.caps import Limit, LimitMap
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.protocol.messages import Alternative, Incident, Point, Stop
from tfo_simulators.driving import busiest_road_closure, drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import DirectLink
from tfo_simulators.services import Service
from tfo_simulators.simulation import DriverParameters, Simulation

START_S = 1_800_000_000.0
MAP = click.argument("map_file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
SEED = click.option("--seed", default=1)


@click.group()
def main() -> None:
    pass


class Wanted(NamedTuple):
    """The trips that enter a road while it has no cap, in the order in which they set off."""

    entry_s: np.ndarray
    detour_s: np.ndarray
    has_to: np.ndarray  # whether the trip has no way round

    def first_come_s(self, most: int, per_s: float) -> float:
        """It knows exactly when each trip would enter, and so wastes no place."""
        taken, lost_s = self.entry_s[self.has_to].tolist(), 0.0
        for entry_s, detour_s in zip(self.entry_s[~self.has_to], self.detour_s[~self.has_to], strict=True):
            if busiest([each for each in [*taken, entry_s] if abs(each - entry_s) < per_s], per_s) <= most:
                taken.append(entry_s)
            else:
                lost_s += detour_s
        return lost_s

    def optimum_s(self, most: int, per_s: float) -> float:
        model = pulp.LpProblem("cap", pulp.LpMaximize)
        enters = np.array([model.add_variable(f"x{n}", cat="Binary") for n in range(len(self.entry_s))])
        detour_s = self.detour_s * ~self.has_to
        model += pulp.lpDot(detour_s.tolist(), enters.tolist())
        for from_s in self.entry_s:
            is_within = (from_s <= self.entry_s) & (self.entry_s < from_s + per_s)
            model += pulp.lpSum(enters[is_within & ~self.has_to]) <= max(most - (is_within & self.has_to).sum(), 0)
        model.solve(pulp.PULP_CBC_CMD(msg=False))
        return float(detour_s.sum() - pulp.value(model.objective))

    def told(self, lost_s: float, most: int, per_s: float) -> str:
        first_come_s, optimum_s = self.first_come_s(most, per_s), self.optimum_s(most, per_s)
        return (
            f"{lost_s / 60:.1f} min added: {lost_s / first_come_s:.2f} of first come, first served, "
            f"and {lost_s / optimum_s:.2f} of the optimum"
        )


def busiest(entries_s: Iterable[float], per_s: float) -> int:
    times_s = np.sort(list(entries_s))
    return int((np.searchsorted(times_s, times_s + per_s) - np.arange(len(times_s))).max(initial=0))


def _driven(network: RoadNetwork, trips: Trips, road: Incident, seed: int, **cap: float) -> tuple[np.ndarray, ...]:
    """When each trip entered the road, as the simulator saw it, and how long the trip took."""
    simulation = Simulation(network, trips, DriverParameters(report_every_s=10), seed, START_S)
    edges = match_incident(network, road).edge
    entry_s = np.full(len(trips.vehicle_id), np.nan)

    def watch(_: Simulation) -> None:
        vehicles = simulation.traffic.vehicles
        entry_s[np.isin(vehicles["edge"], edges) & np.isnan(entry_s)] = simulation.elapsed_s

    rules = [msgspec.structs.replace(road, kind="cap", **cap)] if cap else []
    drive(
        simulation, DirectLink(Coordinator(network)), trips.depart_s[-1] + 1800, incidents={1: rules}, on_second=watch
    )
    entry_s[entry_s <= trips.depart_s] = np.nan  # A trip that starts on a cap's road does not enter it.
    return entry_s, simulation.travel_times_s()


@main.command()
@MAP
@SEED
@click.option("--hours", default=6)
@click.option("--trips-an-hour", default=400)
def caps(map_file: Path, seed: int, hours: int, trips_an_hour: int) -> None:
    """A cap for a third of the demand on the busiest road: planned ahead, and live in the simulator."""
    network = load_map(map_file)
    trips = generate_trips(network, FleetParameters(vehicles=hours * trips_an_hour), seed, 3600 * hours)
    trips = trips._replace(depart_s=trips.depart_s // 10 * 10)  # so that all report together, which is quicker
    road = busiest_road_closure(network, trips)
    spans = match_incident(network, road)

    def planned(*limits: Limit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        made = plan(network, trips, plan_parameters(solver="shortest"), limits=PlanLimits(limits))
        table = made.instance.table.take(made.choice[np.argsort(made.instance.trip)])
        entries = LimitMap(network, [Limit("road", spans, 0)]).entries(table, np.zeros(len(made.choice), int))
        return entries.route, entries.at_s, table.duration_s

    wanting, entry_s, free_s = planned()
    entering, _, round_s = planned(Limit("road", spans, 0))
    ahead = Wanted(entry_s, (round_s - free_s)[wanting], np.isin(wanting, entering))
    live_entry_s, open_s = _driven(network, trips, road, seed)
    is_wanting = np.isfinite(live_entry_s)
    forced_s, shut_s = _driven(network, trips, road, seed, max_vehicles=0)
    live = Wanted(live_entry_s[is_wanting], (shut_s - open_s)[is_wanting], np.isfinite(forced_s)[is_wanting])
    for per_s in (3600, 600):
        most = math.ceil(len(wanting) / hours * per_s / 3600 / 3)
        click.echo(f"{len(wanting)} trips want {road.description}. With {most} allowed in {per_s} s:")
        _, entry_s, took_s = planned(Limit("road", spans, most, per_s))
        click.echo(
            f"  planned ahead: {busiest(entry_s, per_s)} at most; {ahead.told((took_s - free_s).sum(), most, per_s)}"
        )
        entry_s, took_s = _driven(network, trips, road, seed, max_vehicles=most, per_s=per_s)
        entry_s = entry_s[np.isfinite(entry_s)]
        lost_s = (took_s - open_s)[is_wanting].sum()
        click.echo(
            f"  live: {len(entry_s)} entered, {busiest(entry_s, per_s)} at most; {live.told(lost_s, most, per_s)}"
        )


class Queueing(NamedTuple):
    mean_wait_s: float
    longest_queue: int

    @classmethod
    def of(cls, calls: list[tuple[str, float, float]]) -> "Queueing":
        """Each call has its kerb, its arrival and its wait."""
        queues = [
            sum(kerb == other and since_s <= at_s < since_s + wait_s for other, since_s, wait_s in calls)
            for kerb, at_s, _ in calls
        ]
        return cls(round(statistics.mean(wait_s for *_, wait_s in calls), 1), max(queues))


def kerb_day(
    network: RoadNetwork, places: list[tuple[float, float]], seed: int, *, together: bool
) -> tuple[Queueing, Queueing, float]:
    """Sixty vehicles set off within two minutes for the first of three kerbs for four, and stand there for 90 s.

    Returns the queues as predicted two minutes before each arrival, the real ones, and the mean trip with its penalty.
    A vehicle that chooses alone takes the place that is best for it, and knows nothing of those on their way.
    """
    trips = generate_trips(network, FleetParameters(vehicles=60, max_trip_m=2500, attraction=places[0]), seed, 120)
    trips = trips._replace(destination_lat=trips.origin_lat, destination_lon=trips.origin_lon)
    others = tuple(Alternative(str(n), *place, 60.0) for n, place in enumerate(places) if n)
    stops = [(Stop(*places[0], "0", 90.0, alternatives=others),)] * 60
    coordinator = Coordinator(network)
    if not together:
        stops = [(_best_alone(coordinator, trips, number, stops[0][0]),) for number in range(60)]
    simulation = Simulation(network, trips, DriverParameters(), seed, START_S, service=Service([None] * 60, stops, {}))
    kerbs = [
        Incident(str(n), "stop_capacity", Point([lon, lat]), max_vehicles=4) for n, (lat, lon) in enumerate(places)
    ]
    predicted = {}

    def watch(_: Simulation) -> None:
        for state in (
            coordinator.monitor.states(coordinator.roads, simulation.now_s) if simulation.now_s % 5 == 0 else ()
        ):
            if state.legs and (leg := state.legs[0]).stop_id != "destination":
                wait_s = leg.queue_s or 0.0
                comes_s = leg.arrives_at.timestamp() - wait_s
                if comes_s - simulation.now_s >= 120 or state.vehicle_id not in predicted:
                    predicted[state.vehicle_id] = leg.chosen_id or leg.stop_id, comes_s, wait_s

    drive(simulation, DirectLink(coordinator), 3600, incidents={1: kerbs}, on_second=watch)
    calls = simulation.calling.kerb_calls
    assert len(calls) == len(predicted) == 60
    cost_s = simulation.travel_times_s().mean() + statistics.mean(60.0 * (call.kerb != "0") for call in calls)
    return Queueing.of(list(predicted.values())), Queueing.of([call[1:] for call in calls]), cost_s


def _best_alone(coordinator: Coordinator, trips: Trips, number: int, stop: Stop) -> Stop:
    home = trips.origin_lat[number], trips.origin_lon[number]
    options = [Alternative(stop.id, stop.lat, stop.lon), *stop.alternatives]
    lat, lon = np.array([(each.lat, each.lon) for each in options]).T
    starts = np.full(len(lat), home[0]), np.full(len(lat), home[1])
    names = [str(n) for n in range(2 * len(lat))]
    both = Trips(names, *map(np.append, (*starts, lat, lon), (lat, lon, *starts)), np.zeros(len(names)))
    instance = plan(coordinator.network, both, plan_parameters(solver="shortest", routes=1)).instance
    cost_s = instance.table.duration_s[instance.fastest[np.argsort(instance.trip)]].reshape(2, -1).sum(axis=0)
    best = options[np.argmin(cost_s + [each.penalty_s for each in options])]
    return Stop(best.lat, best.lon, best.id, stop.dwell_s)


def kerb_places(network: RoadNetwork, seed: int) -> list[tuple[float, float]]:
    """The middles of three long streets near the map's centre, at least 150 m apart."""
    edges = np.flatnonzero(network.core & (network.edges.length_m > 80))
    middle = locate(network, Places(edges, network.edges.length_m[edges] / 2))
    spots = np.column_stack(network.frame.to_xy(middle.lat, middle.lon))
    centre = np.median(spots, axis=0) + np.random.default_rng(seed).uniform(-500, 500, 2)
    chosen = []
    for index in np.argsort(np.hypot(*(spots - centre).T))[:200]:
        if all(math.dist(spots[index], spots[other]) > 150 for other in chosen):
            chosen.append(index)
    return [(float(middle.lat[index]), float(middle.lon[index])) for index in chosen[:3]]


@main.command()
@MAP
@click.option("--days", default=10)
def kerbs(map_file: Path, days: int) -> None:
    network = load_map(map_file)
    for seed in range(1, days + 1):
        places = kerb_places(network, seed)
        predicted, real, cost_s = kerb_day(network, places, seed, together=True)
        _, alone, alone_s = kerb_day(network, places, seed, together=False)
        click.echo(f"predicted {predicted}, real {real}, trip {cost_s:.0f} s; alone {alone}, trip {alone_s:.0f} s")


def _many_rules(network: RoadNetwork, count: int, seed: int) -> list[Incident]:
    """As many of each kind but `turn_ban`, on streets drawn at random."""
    edges = np.random.default_rng(seed).choice(np.flatnonzero(network.core & (network.edges.length_m > 60)), count)
    middle = locate(network, Places(edges, network.edges.length_m[edges] / 2))
    kinds = [
        {"kind": "avoid"},
        {"kind": "no_through"},
        {"kind": "size_limit", "max_height_m": 3.0},
        {"kind": "cap", "max_vehicles": 30},
        {"kind": "stop_capacity", "max_vehicles": 4},
    ]
    points = (Point([lon, lat]) for lat, lon in zip(middle.lat.tolist(), middle.lon.tolist(), strict=True))
    return [Incident(str(n), geometry=point, **kinds[n % len(kinds)]) for n, point in enumerate(points)]


@main.command()
@MAP
@SEED
@click.option("--vehicles", default=25_000)
@click.option("--cycles", default=12)
def cycle(map_file: Path, seed: int, vehicles: int, cycles: int) -> None:
    """The same fleet with no rule and with 200, in turns."""
    network = load_map(map_file)
    trips = steady_trips(network, vehicles, RAMP_S + 10 * cycles)
    fleets = [steady_fleet(network, trips, START_S) for _ in range(2)]
    coordinators = [Coordinator(network), Coordinator(network)]
    coordinators[1].update_incidents(_many_rules(network, 200, seed), START_S)
    taken_s = [[], []]
    for second in range(1, RAMP_S + 10 * cycles + 1):
        for fleet, coordinator, theirs in zip(fleets, coordinators, taken_s, strict=True):
            positions = fleet.step()
            fleet.assign(coordinator.report(positions, fleet.now_s).changes.assignments)
            if second % 10 == 0:
                started = time.perf_counter()
                assignments = coordinator.cycle(fleet.now_s).assignments
                theirs.append(time.perf_counter() - started)
                fleet.assign(assignments)
    without_s, with_s = (statistics.median(each[-cycles:]) for each in taken_s)
    click.echo(
        f"a cycle takes {without_s:.2f} s with no rule and {with_s:.2f} s with 200: {with_s / without_s:.2f} times"
    )


if __name__ == "__main__":
    main()

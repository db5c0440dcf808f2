"""From a vehicle that has left its route to the turn and the roads that it avoided."""

from collections.abc import Iterator
from typing import NamedTuple

from tfo.kernels.arrays import Ints
from tfo.network.graph import Places
from tfo.routing.metric import Metric
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import distances_m
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.suspicions.evidence import ANY, Passage, Sign, StrayRate, SuspicionTuning, Witness
from tfo_daemon.core.tracking.arrivals import Departures

FASTEST_MPS, SLACK_M = 30.0, 40.0  # a vehicle that would have had to go farther between two fixes has jumped
LONGEST_GAP_S = 90.0  # after which the place where it turned off is a guess
LINKS_SEEN = 40  # of the route that it left
MOST_AT_ONCE = 64


class _Unconfirmed(NamedTuple):
    witness: Witness
    trip: int
    reported_s: float
    avoided: set[int]  # the edges of its old route, from the fork on


class Strays:
    """A stray counts at its vehicle's next report, unless that shows it to have been GPS noise."""

    def __init__(self, fleet: Fleet, departures: Departures, rate: StrayRate, tuning: SuspicionTuning) -> None:
        self._fleet = fleet
        self._departures = departures
        self._rate = rate
        self._tuning = tuning
        self._unconfirmed: dict[str, _Unconfirmed] = {}
        self._earlier: dict[str, list[Witness]] = {}

    def note(self, open_map: Metric, slots: Ints, now_s: float) -> None:
        """For vehicles that have just left their routes, before any route is replaced."""
        fleet = self._fleet
        elapsed_s = self._departures["elapsed_s"][slots]
        had_time = fleet.assignments["issued_s"][slots] <= now_s - self._tuning.reaction_s
        slots = slots[had_time & (elapsed_s > 0) & (elapsed_s <= LONGEST_GAP_S)]
        if self._rate.apart_from(MOST_AT_ONCE) > self._tuning.ignoring_rate or len(slots) > MOST_AT_ONCE:
            self._rate.strays += len(slots)
            return
        if not len(slots):
            return
        network = open_map.network
        edges, link_edge = network.edges, network.turns.link_edge
        rows = self._departures.take(slots)
        origins = Places(fleet.held.links[rows["at"]], rows["from_m"].copy())
        here = Places(link_edge[rows["link"]], rows["offset_m"].copy())
        ways = fastest_routes(open_map, open_map.queries(origins, here, either_side=False))
        is_plausible = ways.found & (distances_m(network, ways) <= FASTEST_MPS * rows["elapsed_s"] + SLACK_M)
        for index, (slot, row) in enumerate(zip(slots.tolist(), rows, strict=True)):
            route = link_edge[fleet.held.links[row["at"] : min(row["stop"], row["at"] + LINKS_SEEN)]].tolist()
            way = link_edge[ways.path(index)].tolist() if is_plausible[index] else [here.edge.item(index)]
            turned_on = [at for at, edge in enumerate(route[:2]) if edges.twin[edge] in way]
            sign: Sign
            if turned_on:
                sign, fork = "turned_round", turned_on[0]
            elif way[-1] != route[0] and edges.tail[way[-1]] == edges.tail[route[0]]:  # It is back past the junction.
                sign, fork = "turned_round" if row["from_m"] > SLACK_M else "left_route", 0
            elif is_plausible[index]:
                pairs = enumerate(zip(route, way, strict=False))
                sign, fork = "left_route", next((at for at, (one, other) in pairs if one != other), len(route))
            else:
                continue
            if passages := tuple(self._avoided(open_map, route, fork, sign)):
                witness = Witness(fleet.ids[slot], sign, passages, now_s)
                known = fleet.trips["number"].item(slot), fleet.locations["reported_s"].item(slot)
                self._unconfirmed[witness.vehicle_id] = _Unconfirmed(witness, *known, set(route[fork:]))

    def take_confirmed(self, link_edge: Ints) -> Iterator[Witness]:
        """Those whose vehicles have reported again, on the same trip."""
        fleet = self._fleet
        for name, (witness, trip, reported_s, avoided) in list(self._unconfirmed.items()):
            slot = fleet.slots.get(name)
            if slot is not None and (after_s := fleet.locations["reported_s"][slot] - reported_s) <= 0:
                continue
            del self._unconfirmed[name]
            if slot is None or fleet.trips["number"][slot] != trip or (link := fleet.locations["link"][slot]) < 0:
                continue
            if after_s > self._tuning.noise_s or link_edge[link] not in avoided:
                yield self._by_habit(witness)

    def age(self, now_s: float) -> None:
        since_s = now_s - self._tuning.witness_s
        recent = ((name, [each for each in seen if each.time_s > since_s]) for name, seen in self._earlier.items())
        self._earlier = {name: seen for name, seen in recent if seen}

    def _avoided(self, open_map: Metric, route: list[int], fork: int, sign: Sign) -> Iterator[Passage]:
        """The route's last edge is left out, since a driver may look for a place to stop."""
        if sign == "left_route" and 0 < fork < len(route) - 1:
            yield Passage(route[fork - 1], route[fork])
        ahead_m = 0.0
        for edge in route[fork:-1]:
            if ahead_m > self._tuning.reach_m:
                return
            yield Passage(ANY, edge)
            ahead_m += open_map.network.edges.length_m[edge]

    def _by_habit(self, witness: Witness) -> Witness:
        """A driver who is led back to one barrier again and again has strayed once."""
        earlier = self._earlier.setdefault(witness.vehicle_id, [])
        elsewhere = sum(set(each.passages).isdisjoint(witness.passages) for each in earlier)
        if elsewhere == len(earlier):
            earlier.append(witness)
            self._rate.strays += 1
        return witness._replace(weight=1 / (1 + elsewhere))

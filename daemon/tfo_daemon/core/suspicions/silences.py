"""Vehicles that stop reporting in mid-trip and do not come back, and the roads that were just ahead of them."""

from collections.abc import Iterator

import numpy as np

from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.monitoring.conditions import AlertTuning, is_silent
from tfo_daemon.core.suspicions.evidence import ANY, Passage, SuspicionTuning, Witness
from tfo_daemon.core.suspicions.standstills import edges_ahead, is_near_stop
from tfo_daemon.core.tracking.timeouts import is_excused
from tfo_daemon.core.traffic.road_state import RoadState

MOST_AT_ONCE = 2  # that fall silent between two cycles. More have lost their uplink, wherever they are.


class Silences:
    def __init__(self, fleet: Fleet, tuning: SuspicionTuning) -> None:
        self._fleet = fleet
        self._tuning = tuning
        self._known: dict[str, tuple[float, Witness]] = {}  # with the time of each vehicle's last report

    def take_new(self, roads: RoadState, now_s: float) -> Iterator[Witness]:
        fleet, tuning = self._fleet, self._tuning
        slots = fleet.routed()
        slots = slots[is_silent(fleet, slots, np.inf, now_s, AlertTuning()) & ~fleet.locations.awaited(slots)]
        slots = slots[fleet.trips.is_in(slots, TripState.DRIVING)]
        slots = slots[~is_excused(roads.open_map.network, fleet, slots, now_s)]
        new = [slot for slot in slots.tolist() if fleet.ids[slot] not in self._known]
        for slot in new:
            ahead = edges_ahead(roads, fleet, slot) if len(new) <= MOST_AT_ONCE else []
            ahead = [] if ahead and is_near_stop(fleet, slot, ahead, tuning) else ahead
            passages = tuple(Passage(ANY, edge) for edge, start_m in ahead if start_m <= tuning.reach_m)
            witness = Witness(fleet.ids[slot], "fell_silent", passages, now_s, tuning.silent_weight)
            self._known[witness.vehicle_id] = fleet.locations["reported_s"].item(slot), witness
            if passages:
                yield witness

    def take_returned(self, now_s: float) -> Iterator[Witness]:
        """Those whose vehicles report again, and so had only lost their signal."""
        fleet = self._fleet
        for name, (reported_s, witness) in list(self._known.items()):
            if name in fleet.slots and fleet.locations["reported_s"][fleet.slots[name]] > reported_s:
                yield self._known.pop(name)[1]
            elif witness.time_s < now_s - self._tuning.witness_s:
                del self._known[name]

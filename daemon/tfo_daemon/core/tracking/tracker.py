"""`Tracker`, the way into this package: it applies fixes to the fleet, and keeps the turn times that they give."""

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.matching.online import MatchWorkspace
from tfo.network.graph import RoadNetwork
from tfo.traffic.history.passes import Passes
from tfo.traffic.live.window import SpeedWindow
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.tracking.apply_fixes import AT_DESTINATION, TrackedMap, TrackedTables, apply_fixes
from tfo_daemon.core.tracking.arrivals import Departures
from tfo_daemon.core.tracking.fix_filter import Fixes
from tfo_daemon.core.tracking.progress import Entries, Progress
from tfo_daemon.core.tracking.road_speeds import EdgeActivity
from tfo_daemon.core.tracking.turn_times import PassLog, Timers


class Tracker:
    def __init__(self, network: RoadNetwork, fleet: Fleet, window: SpeedWindow, queues: Bools) -> None:
        self._network = network
        self._fleet = fleet
        self._window = window
        self.departures = fleet.attach(Departures())
        self._entries = fleet.attach(Entries())
        self._timers = fleet.attach(Timers())
        self.street = EdgeActivity(np.zeros(network.edge_count, np.int32), np.full(network.edge_count, -np.inf), queues)
        self._passes: list[Passes] = []
        self._shown = 0  # how many of them `new_passes` has given
        self._map = TrackedMap(network.grid, network.shapes, network.edges, network.turns)
        self._room = MatchWorkspace.of(network)
        self._path = np.empty(256, np.int32)

    def follow(self, fixes: Fixes, now_s: float, refused_facts: Bools) -> tuple[Ints, Progress]:
        """As `track`, with what the vehicles drove of their routes."""
        before = self._fleet.held["at"][fixes.slot]
        outcome = self.track(fixes, now_s, refused_facts)
        return outcome, self._entries.follow(self._network, self._fleet, self.departures, fixes.slot, before, outcome)

    def track(self, fixes: Fixes, now_s: float, refused_facts: Bools) -> Ints:
        """Apply the fixes, and return what each turned out to be. The facts are as `ProfileMaps` gives them."""
        fleet = self._fleet
        vehicles = TrackedTables(
            locations=fleet.locations.rows,
            beliefs=fleet.locations.beliefs,
            anchors=fleet.anchors.rows,
            timers=self._timers.rows,
            departures=self.departures.rows,
            held=fleet.held.rows,
            links=fleet.held.links,
            assignments=fleet.assignments.rows,
            stop_progress=fleet.stop_progress.rows,
            profiles=fleet.profiles.rows,
            refused_facts=refused_facts,
        )
        outcome = np.empty(len(fixes.slot), np.int8)
        log = PassLog.of(16 * len(outcome) + len(self._path))
        tally = self._window.tally(now_s)
        apply_fixes(self._map, vehicles, self.street, tally, fixes, float(now_s), self._room, self._path, log, outcome)
        self._keep(log)
        self.end_tracks(np.unique(fixes.slot[outcome == AT_DESTINATION]))
        return outcome

    def end_tracks(self, slots: Ints) -> None:
        if len(slots):
            self._keep(self._timers.stop(self._network, slots))

    def take_passes(self) -> Passes:
        """The turns that were driven since this was last called."""
        passes, self._passes, self._shown = self._passes, [], 0
        return Passes.join(passes)

    def new_passes(self) -> Passes:
        """The turns that were driven since either method was last called. They stay for `take_passes`."""
        shown, self._shown = self._shown, len(self._passes)
        return Passes.join(self._passes[shown:])

    def _keep(self, log: PassLog) -> None:
        if log.size[0]:
            self._passes.append(log.passes(self._fleet.ids))

    def count_standing(self) -> None:
        """Refresh how many stand on each edge. A vehicle with nowhere to go is no company: it may be at a rank."""
        anchors = self._fleet.anchors
        stuck = np.flatnonzero(anchors["standing"] & (anchors["anchor_link"] >= 0))
        edges = self._network.turns.link_edge[anchors["anchor_link"][stuck]]
        company = np.where(self._fleet.held.has_route(stuck), 1.0, 0.25)
        self.street.standing[:] = np.bincount(edges, company, self._network.edge_count)

"""Where drivers went another way than TFO's first route, and what that cost by TFO's own travel times."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.matching.traces import TRACE_MODEL, Trace, match_trace
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo.routing.snapping import Snapper, wishes_at
from tfo.routing.timetable import schedule
from tfo_daemon.core.traffic.road_state import RoadState

MATCHED_EVERY_S = 10.0  # Denser fixes add work and no roads.
MODEL = TRACE_MODEL._replace(segments=8, noise_m=10.0)  # A log gives no accuracy, and city streets have echoes.


@dataclass
class Divergence:
    """The trips that left TFO's route at one turn."""

    cost_s: float = 0.0
    instead: Counter[int] = field(default_factory=Counter)  # by the edge that they took


class Differences:
    def __init__(self, network: RoadNetwork, trips: int) -> None:
        self._network = network
        self._snapper: Snapper | None = None
        # By trip, and NaN unless it was compared.
        self.driven_m, self.shared_m, self.route_s, self.cost_s = np.full((4, trips), np.nan)
        self.unmatched = 0
        self.forks: dict[tuple[int, int], Divergence] = defaultdict(Divergence)  # by the two edges of TFO's turn
        self.routed = Counter[tuple[int, int]]()  # likewise: the trips that came to it, and were to take it
        self.surplus = np.zeros(network.edge_count, np.int64)  # the trips that drove each edge, less those routed on it

    def compare(self, trip: int, roads: RoadState, route: Routes, fixes: np.ndarray) -> None:
        """Both ways are timed as of the trip's start, so that the traffic is the same for both."""
        driven = self._match(roads, fixes)
        if driven is None or not route.found[0]:
            self.unmatched += 1
            return
        table = schedule(roads.navigator.metric, Routes.concatenate([route, driven]), fixes["time_s"][0])
        ours, theirs = (self._network.turns.link_edge[each.links] for each in (route, driven))
        our_s, their_s = np.split(table.leave_s, [len(ours)])
        length_m = self._network.edges.length_m[theirs].astype(float)
        length_m[-1] = driven.end_m[0]
        length_m[0] -= driven.start_m[0]
        self.driven_m[trip] = length_m.sum()
        self.shared_m[trip] = length_m[np.isin(theirs, ours)].sum()
        self.route_s[trip] = table.duration_s[0]
        self.cost_s[trip] = table.duration_s[1] - table.duration_s[0]
        self.surplus[np.setdiff1d(theirs, ours)] += 1
        self.surplus[np.setdiff1d(ours, theirs)] -= 1

        # Each difference runs from entering the last road in common to entering the next, or to the trips' ends.
        our_s, their_s = (np.append(fixes["time_s"][0], each) for each in (our_s, their_s))
        for (i, j), (next_i, next_j) in pairwise([*_in_common(ours, theirs), (len(ours), len(theirs))]):
            if i + 1 < len(ours) and j + 1 < len(theirs):
                turn = int(ours[i]), int(ours[i + 1])
                self.routed[turn] += 1
                if theirs[j + 1] != ours[i + 1]:
                    self.forks[turn].cost_s += (their_s[next_j] - their_s[j]) - (our_s[next_i] - our_s[i])
                    self.forks[turn].instead[int(theirs[j + 1])] += 1

    def _match(self, roads: RoadState, fixes: np.ndarray) -> Routes | None:
        """The way that was driven, if it is known from end to end."""
        is_kept = np.diff(fixes["time_s"] // MATCHED_EVERY_S, prepend=-1) > 0
        is_kept[-1] = True
        if len(fixes := fixes[is_kept]) < 3:
            return None
        self._snapper = self._snapper or roads.profiles.map_of(0).snapper(roads.open_map)
        trace = Trace(
            wishes_at(fixes["lon"], fixes["lat"], 0.0), np.full(len(fixes), MODEL.noise_m), fixes["time_s"].copy()
        )
        matchings = match_trace(roads.open_map, self._snapper, trace, split_at_gaps=False, model=MODEL) or []
        if len(matchings) != 1 or matchings[0].fix[0] > 0 or matchings[0].fix[-1] < len(fixes) - 1:
            return None
        steps = matchings[0].routes
        links = steps.links[np.diff(steps.links, prepend=-1) != 0]
        return Routes.of([links.tolist()], steps.start_m[:1], steps.end_m[-1:])


def _in_common(ours: Ints, theirs: Ints) -> list[tuple[int, int]]:
    """The places in both of the edges that they share, in the order of both."""
    place = {edge: index for index, edge in enumerate(ours.tolist())}
    common: list[tuple[int, int]] = []
    for index, edge in enumerate(theirs.tolist()):
        if place.get(edge, -1) > (common[-1][0] if common else -1):
            common.append((place[edge], index))
    return common

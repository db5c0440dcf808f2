"""The roads that vehicles have driven between two reports, where those may belong to a cap."""

from types import MappingProxyType

import numpy as np
from scipy.spatial import KDTree

from tfo.kernels.arrays import Ints, gather
from tfo.network.graph import Places
from tfo.routing.caps import LimitMap
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Timetable, distances_m, schedule
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table

# A way between two fixes is believed if it is no longer than this multiple of the straight line, and this slack.
# A longer one is the way round the block to a fix that noise has put behind the vehicle.
WINDING, SLACK_M = 2.0, 60.0


class _LastSeen(Table):
    FIELDS = MappingProxyType(
        {
            "link": ("i4", -1),
            "offset_m": ("f8", 0),
            "x": ("f8", 0),
            "y": ("f8", 0),
            "seen_s": ("f8", 0),
            "direction_known": ("?", False),
            "links_left": ("i8", 0),  # of the route that it held
        }
    )


class Passages:
    """The tracker's turn times name no vehicle and leave out slow ones, so a cap follows the places itself."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._last = fleet.attach(_LastSeen())
        self._junctions: tuple[LimitMap, KDTree] | None = None

    def note_places(self, slots: Ints) -> None:
        """Call it also when these vehicles have new routes."""
        rows = self._last.rows
        for name in ("link", "offset_m", "x", "y", "seen_s", "direction_known"):
            rows[name][slots] = self._fleet.locations[name][slots]
        rows["links_left"][slots] = self._fleet.held["stop"][slots] - self._fleet.held["at"][slots]

    def take(self, open_map: Metric, caps: LimitMap, slots: Ints) -> tuple[Ints, Timetable]:
        """Of vehicles whose fixes were just applied: those that may have been on a cap's roads, and their ways."""
        locations = self._fleet.locations
        last = self._last
        moved = slots[(locations["link"][slots] >= 0) & (locations["seen_s"][slots] >= last["seen_s"][slots])]
        link, before = locations["link"][moved], last["link"][moved]
        is_near = caps.on_link[link] | (caps.on_link[before] & (before >= 0))
        if len(far := np.flatnonzero(~is_near & (link != before) & (before >= 0))) and len(caps.spans.edge):
            start, end = (np.column_stack([each["x"][moved[far]], each["y"][moved[far]]]) for each in (last, locations))
            reach_m = (WINDING * np.hypot(*(end - start).T) + SLACK_M) / 2
            is_near[far] = self._tree(caps).query((start + end) / 2, distance_upper_bound=reach_m.max())[0] <= reach_m
        moved = moved[is_near]
        table = self._timed(open_map, moved, self._ways(open_map, moved))
        self.note_places(slots)
        return moved, table

    def _tree(self, caps: LimitMap) -> KDTree:
        """Of the junctions at which the caps' edges begin."""
        if not self._junctions or self._junctions[0] is not caps:
            shapes = caps.network.shapes
            points = shapes.first[np.unique(caps.spans.edge)]
            self._junctions = caps, KDTree(np.column_stack([shapes.x[points], shapes.y[points]]))
        return self._junctions[1]

    def _ways(self, open_map: Metric, slots: Ints) -> Routes:
        """Along the held route if both places are on it, or else the fastest way, or else only the new place."""
        network = open_map.network
        fleet = self._fleet
        held = fleet.held
        last = self._last.take(slots)
        link, offset_m = fleet.locations.places(slots)
        ways = Routes(np.arange(len(slots) + 1), link, offset_m, offset_m)
        start = held["stop"][slots] - last["links_left"]
        end = np.minimum(held["at"][slots], held["stop"][slots] - 1)
        kept = np.flatnonzero((start >= 0) & (start <= end))
        kept = kept[(held.links[start[kept]] == last["link"][kept]) & (held.links[end[kept]] == link[kept])]
        ways = ways.replace(
            kept, Routes(*gather(held.links, start[kept], end[kept] + 1), last["offset_m"][kept], offset_m[kept])
        )
        is_unknown = (last["link"] >= 0) & ((last["link"] != link) | (last["offset_m"] < offset_m))
        is_unknown[kept] = False
        if not len(asked := np.flatnonzero(is_unknown)):
            return ways
        queries = open_map.queries(
            Places(last["link"][asked], last["offset_m"][asked]),
            Places(network.turns.link_edge[link[asked]], offset_m[asked]),
            ~last["direction_known"][asked],
            ~fleet.locations["direction_known"][slots[asked]],
        )
        found = fastest_routes(open_map, queries)
        apart_m = np.hypot(*(fleet.locations[axis][slots[asked]] - last[axis][asked] for axis in "xy"))
        believed = np.flatnonzero(found.found & (distances_m(network, found) <= WINDING * apart_m + SLACK_M))
        return ways.replace(asked[believed], found.take(believed))

    def _timed(self, open_map: Metric, slots: Ints, ways: Routes) -> Timetable:
        """The time between the two fixes is spread over the way."""
        now_s = self._fleet.locations["seen_s"][slots]
        table = schedule(open_map, ways, 0.0)
        then_s = np.where(table.duration_s > 0, self._last["seen_s"][slots], now_s)
        pace = (now_s - then_s) / np.maximum(table.duration_s, 1e-9)
        links = np.diff(ways.first)
        return Timetable(ways, then_s, np.repeat(then_s, links) + np.repeat(pace, links) * table.leave_s)

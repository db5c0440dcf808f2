"""The map as one profile may drive it. `tfo.network.access.profiles` shows how it is used."""

import copy
import threading
from collections.abc import Hashable, Sequence
from datetime import tzinfo
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import Rulebook
from tfo.network.access.timed_rules import AHEAD_S, TimedRules
from tfo.network.derived import derived
from tfo.network.graph import Places, RoadNetwork
from tfo.network.permissions import Permissions, Use
from tfo.network.spatial.spans import Spans
from tfo.routing.cch.weights import NO_TURNS
from tfo.routing.closures.navigator import Navigator
from tfo.routing.closures.obstacles import Obstacle, Obstacles
from tfo.routing.closures.timed_navigator import TimedNavigator
from tfo.routing.costs import extra_costs_ms, with_rule_costs
from tfo.routing.metric import Metric
from tfo.routing.road_rules import RoadRule, banned_turns
from tfo.routing.snapping import DRIVE, START, STOP, STREET, Snapper, ground_bits, wishes_at
from tfo.routing.timeline import Timeline

TOWN_PACE = 1.3  # how much longer than at its speed limit a street is expected to take
RULE_SETS_KEPT = 8  # of a profile: for now, for emergency vehicles, and for quotes at other times


class ProfileMap:
    """Any thread may use it. Without `default_costs`, a profile with no costs of its own takes the fastest route."""

    def __init__(
        self,
        network: RoadNetwork,
        profile: Profile | None = None,
        zone: tzinfo | None = None,
        *,
        default_costs: bool = True,
    ) -> None:
        self.network = network
        self.profile = profile or Profile()
        self._rulebook = rulebook = Rulebook(network, self.profile)
        self.refused_facts = rulebook.refused
        self._rules = TimedRules(rulebook, zone or ZoneInfo(network.time_zone))
        self.has_timed_rules = bool(len(self._rules.edges) or len(self._rules.turns))
        top_kph = self.profile.max_speed_kph
        self._least_s = None if top_kph is None else network.edges.length_m * 3.6 / top_kph * ~network.is_ferry
        self._extra_ms = extra_costs_ms(network, self.profile, with_defaults=default_costs)
        self._banned = NO_TURNS
        self._unruled: ProfileMap | None = None
        self._road_rules: Sequence[RoadRule] = ()
        self._ruled: dict[Hashable, ProfileMap] = {}
        self._lock = threading.Lock()
        self.open_map = self.metric(rulebook.permissions, edge_s=self._capped(network.free_flow_s), seldom=True)
        self._obstacles: Obstacles | None = None
        self._has_explained = False
        # A stop that a car could reach stays where it is, so that the profile's refusal is told and not hidden.
        roads = rulebook.permissions.may_enter | (network.for_cars.edge < Use.BARRED)
        self.may_start = roads & ~network.is_ferry
        is_motorroad = np.array([facts.kind == "motorroad" for facts in network.facts])[network.edges.facts]
        may_stop = roads & network.may_stop & ~is_motorroad
        self.may_stop = may_stop if may_stop.any() else self.may_start
        self.is_street = roads & ~np.isin(rulebook.permissions.uses.edge, (Use.LAST_RESORT, Use.ENDS_ONLY))

    def metric(self, permissions: Permissions, **options: Any) -> Metric:
        """A metric with the profile's costs. The options are those of `Metric`."""
        return Metric(self.network, permissions=permissions, extra_ms=self._extra_ms, banned=self._banned, **options)

    @property
    def unruled(self) -> "ProfileMap":
        """The map that `under` made this one from, or this one."""
        return self._unruled or self

    def under(self, rules: Sequence[RoadRule]) -> "ProfileMap":
        """The map whose metrics obey these rules. The same rules give the same object, so its weights can be kept.

        `open_map` stays without them. A `size_limit` is left out: pass its spans as a closure.
        """
        if not (rules := [rule for rule in rules if rule.kind != "size_limit"]):
            return self
        key = frozenset(rule.effect for rule in rules)
        with self._lock:
            ruled = self._ruled.pop(key, None) or self._with(rules)
            self._ruled[key] = ruled
            for old in list(self._ruled)[:-RULE_SETS_KEPT]:
                del self._ruled[old]
        return ruled

    def _with(self, rules: Sequence[RoadRule]) -> "ProfileMap":
        ruled = copy.copy(self)
        ruled._unruled = self
        ruled._ruled = {}
        ruled._obstacles = None
        ruled._road_rules = rules  # They keep their spans alive, whose ids are the key.
        ruled._extra_ms = with_rule_costs(self.network, self._extra_ms, rules)
        ruled._banned = banned_turns(self.network, rules)
        return ruled

    def navigator(
        self,
        start_s: float | None,
        *,
        timeline: Timeline | None = None,
        edge_s: Floats | None = None,
        closed: Spans | None = None,
        upcoming: Sequence[tuple[Spans, float]] = (),
    ) -> Navigator:
        """For trips that leave from `start_s` on. The times are a `timeline`'s, or `edge_s`, or the empty map's.

        With no start, roads are as they are outside any hours, and timed turn bans all hold.
        """
        if start_s is None:
            edge_s = self._capped(self.network.free_flow_s if edge_s is None else edge_s)
            metric = self.metric(self._timeless, edge_s=edge_s, closed=closed)
            if len(self._banned):
                return Navigator(metric, self.unruled.metric(self._timeless, seldom=True), upcoming)
            return Navigator(
                metric, metric.changed(closed=Spans.union([])) if len(metric.closed.edge) else metric, upcoming
            )
        outlook = self._rules.outlook(start_s)
        if timeline is not None:
            self.slow_down(timeline := timeline.copy())
        else:
            edge_s = (self.network.free_flow_s if edge_s is None else edge_s).copy()
            timed = self._rules.speed_edges
            edge_s[timed] = self._at_limit(edge_s[timed], outlook.limits_at(start_s), 1.0)
            edge_s = self._capped(edge_s)
        metric = self.metric(self.permissions_at(start_s), edge_s=edge_s, closed=closed, timeline=timeline)
        return self.navigator_on(metric, start_s, upcoming)

    def navigator_on(self, metric: Metric, start_s: float, upcoming: Sequence[tuple[Spans, float]]) -> Navigator:
        """The metric must have `permissions_at` the start, and times that `slow_down` has seen."""
        if self.has_timed_rules:
            return TimedNavigator(metric, self.open_map, upcoming, self._rules, self._rules.outlook(start_s).hours)
        return Navigator(metric, self.open_map, upcoming)

    def speed_limits(self, start_s: float) -> Hashable:
        """It is the same for profiles that `slow_down` alike."""
        outlook = self._rules.outlook(start_s)
        limits = self._rules.speed_edges, outlook.speed_starts_s, outlook.limit_mps
        return self.profile.max_speed_kph, *(each.tobytes() for each in limits)

    def slow_down(self, timeline: Timeline) -> None:
        """Hold a timeline to the timed speed limits and to the profile's top speed, in place."""
        timed = self._rules.speed_edges
        if len(timed):
            outlook = self._rules.outlook(timeline.start_s)
            limited_s = timeline.edge_s[timed]
            for knot, after_s in enumerate(timeline.knots_s):
                limit_mps = outlook.limits_at(timeline.start_s + after_s)
                limited_s[:, knot] = self._at_limit(limited_s[:, knot], limit_mps, TOWN_PACE)
            turns, rows = self._limited_turns
            timeline.step_s[turns] += (limited_s - timeline.edge_s[timed])[rows]
            timeline.edge_s[timed] = limited_s
        if self._least_s is not None:
            timeline.hold_to(self._least_s.astype(np.float32), self.network.turn_edge)

    @cached_property
    def _limited_turns(self) -> tuple[Ints, Ints]:
        """The turns off the edges with a timed limit, and the place of each one's edge among those."""
        turns = np.flatnonzero(np.isin(self.network.turn_edge, self._rules.speed_edges))
        return turns, np.searchsorted(self._rules.speed_edges, self.network.turn_edge[turns])

    @property
    def timed_links(self) -> Bools:
        """Those that may be driven, or left by some turn, only at some hours."""
        return self._rules.is_timed

    def rules_changed(self, from_s: float, to_s: float) -> bool:
        return self.permissions_at(from_s) is not self.permissions_at(to_s)

    def spells_s(self, times_s: Floats) -> Floats:
        """For each time, the start of a navigator that will do for it: that of its day, or of its speed limits."""
        if not any(facts.hours() for facts in self.network.facts):
            return np.zeros(len(times_s))
        spells_s = times_s // AHEAD_S * AHEAD_S
        for day_s in np.unique(spells_s).tolist():
            outlook = self._rules.outlook(day_s)
            changes_s = outlook.speed_starts_s[1:][np.diff(outlook.limit_mps, axis=0).any(axis=1)]
            starts_s = np.append(day_s, changes_s[changes_s > day_s])
            that_day = spells_s == day_s
            spells_s[that_day] = starts_s[np.searchsorted(starts_s, times_s[that_day], "right") - 1]
        return spells_s

    def snapper(self, metric: Metric, excluded: Bools | None = None) -> Snapper:
        """A snapper that avoids the metric's closures, and puts no place on an `excluded` edge."""
        good_for = START * self.may_start + STOP * self.may_stop + STREET * self.is_street + self._ground_bits
        good_for = (good_for + DRIVE * metric.permissions.may_enter).astype(np.uint8)
        if excluded is not None:
            good_for[excluded] = 0
        return Snapper(metric, good_for)

    def snap_stops(
        self, lat: ArrayLike, lon: ArrayLike, within_m: float, curb: Bools | bool = False
    ) -> tuple[Places, Floats]:
        """Where to stop for each point, and how far that is from it. No place beyond `within_m`."""
        wishes = wishes_at(lon, lat, within_m, STOP)
        wishes["approach"] = curb
        return self._snap(wishes)

    def snap_starts(self, lat: ArrayLike, lon: ArrayLike, within_m: float) -> tuple[Places, Floats]:
        """As `snap_stops`, but a vehicle may set off on a motorway or in a tunnel."""
        return self._snap(wishes_at(lon, lat, within_m, START))

    def obstacles(
        self, origins: Places, stops: Places, start_s: float | None, either_way: Bools | bool = False
    ) -> list[Obstacle | None]:
        """For trips that do not get there: the rule in the way, or None if it is a closure or no road leads there."""
        own = self.unruled
        own._has_explained = True
        obstacles = own._obstacles = own._obstacles or Obstacles(self._rulebook, self.open_map)
        return obstacles.find(origins, stops, self.permissions_at(start_s), either_way)

    def free_idle(self) -> None:
        """Drop the hierarchies that only `obstacles` searches, unless it has been called since the last time."""
        if not self._has_explained:
            self._obstacles = None
        self._has_explained = False

    def _snap(self, wishes: Floats) -> tuple[Places, Floats]:
        found = self._open_snapper.nearest(wishes)
        return Places(found.edge[:, 0].copy(), found.offset_m[:, 0].copy()), found.spots["distance_m"].copy()

    @cached_property
    def _ground_bits(self) -> Ints:
        return derived(self.network, lambda: [ground_bits(self.network)])[0]

    @cached_property
    def _open_snapper(self) -> Snapper:
        return self.snapper(self.open_map)

    @cached_property
    def _timeless(self) -> Permissions:
        return (
            self.network.ordinary if self.profile == Profile() else self._rulebook.permitting(self._rulebook.timeless())
        )

    def permissions_at(self, time_s: float | None) -> Permissions:
        if time_s is None:
            return self._timeless
        hours = self._rules.outlook(time_s).hours
        period = int(hours.period(time_s))
        return self._rules.strictest(hours, period, period)

    def _capped(self, edge_s: Floats) -> Floats:
        return edge_s if self._least_s is None else np.maximum(edge_s, self._least_s)

    def _at_limit(self, edge_s: Floats, limit_mps: Floats, pace: float) -> Floats:
        """Scale times by a timed limit, but not past what it leads one to expect: they may already reflect it."""
        edges = self.network.edges
        timed = self._rules.speed_edges
        scaled_s = edge_s * edges.speed_mps[timed] / limit_mps
        return np.median([edge_s, scaled_s, pace * edges.length_m[timed] / limit_mps], axis=0)

"""The roads as they are now, for each kind of vehicle."""

import functools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.routing.cch.weights import Weights
from tfo.routing.closures.navigator import Navigator
from tfo.routing.metric import Metric
from tfo.routing.profile_map import ProfileMap
from tfo.routing.road_rules import RoadRule
from tfo.routing.routes import Routes
from tfo.routing.timeline import Timeline
from tfo.routing.timetable import Timetable, extra_cost_s, schedule
from tfo.traffic.live.present import Present
from tfo_daemon.core.incidents.registry import Effects
from tfo_daemon.core.profiles import RESERVED, ProfileMaps

# Weighing a large map's hierarchy would be most of a cycle. So its weights last a second for every so many edges.
WEIGHED_A_SECOND = 15_000
LASTING_FROM_S = 15.0


def disturbed_by(network: RoadNetwork, effects: Effects) -> Bools:
    """The edges under an incident, and those `around` them."""
    disturbed = effects.least_s > network.free_flow_s
    disturbed[effects.closed.edge] = True
    return around(network, disturbed)


def around(network: RoadNetwork, disturbed: Bools) -> Bools:
    """These edges and those within two junctions, where their queues and detours are."""
    edges = network.edges
    for _ in range(2 if disturbed.any() else 0):
        touched = np.zeros(max(edges.head.max(), edges.tail.max()) + 1, bool)
        touched[edges.head[disturbed]] = touched[edges.tail[disturbed]] = True
        disturbed = touched[edges.head] | touched[edges.tail]
    return disturbed


def kinds_of(profile: Ints, emergency: Bools) -> Ints:
    """A vehicle's *kind* is its profile's number together with its priority. That of an ordinary car is 0."""
    return 2 * profile + emergency


def split_kind(kind: int) -> tuple[int, bool]:
    """A kind's profile, and whether it is an emergency vehicle."""
    return kind >> 1, bool(kind & 1)


def _without_priority(kinds: Ints) -> Ints:
    return kinds & ~1


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each of a few small numbers that occurs, with its places."""
    for key in np.flatnonzero(np.bincount(keys)).tolist():
        yield key, np.flatnonzero(keys == key)


class _Weighed(NamedTuple):
    weights: list[Weights]  # under the rules now, and then under any others that its navigator has needed
    at_s: float


class _Times:
    """What roads share that differ only in their closures."""

    def __init__(self, weighed: dict[ProfileMap, _Weighed]) -> None:
        self.weighed = weighed
        self.timelines: dict[Hashable, Timeline] = {}  # by speed limits
        self.metrics: dict[ProfileMap, Metric] = {}


class RoadState:
    """Travel times from `start_s` on, the effects of incidents, and the profiles. Any thread may use it."""

    def __init__(
        self, profiles: ProfileMaps, present: Present, effects: Effects, start_s: float, times: _Times | None = None
    ) -> None:
        self.profiles = profiles
        self.present = present
        self.effects = effects
        self.start_s = start_s
        self._times = times or _Times({})
        self._lasts_s = present.movements.network.edge_count / WEIGHED_A_SECOND
        self._navigators: dict[int, Navigator] = {}

    @property
    def navigator(self) -> Navigator:
        return self.navigator_of(0)

    @property
    def open_map(self) -> Metric:
        """For an ordinary car."""
        return self.profiles.map_of(0).open_map

    def under(self, effects: Effects) -> "RoadState":
        same_times = np.array_equal(effects.least_s, self.effects.least_s)
        return RoadState(self.profiles, self.present, effects, self.start_s, self._times if same_times else None)

    def opens_anything(self, before: "RoadState") -> bool:
        """Whether a closure has ended or changed since. It may say so of one that was only joined by another."""
        old, new = before.effects, self.effects
        has_ended = (rule.is_strict and new.road_rules.get(name) is not rule for name, rule in old.road_rules.items())
        if old.to_some or old.upcoming or old.upcoming_size_limits or any(has_ended):
            return True
        still = np.isin(old.closed.edge, new.closed.edge)
        theirs = new.closed.take(np.isin(new.closed.edge, old.closed.edge))
        return not (still.all() and all(map(np.array_equal, old.closed, theirs))) or bool(new.to_some)

    def later(self, profiles: ProfileMaps, present: Present, now_s: float) -> "RoadState":
        """On a large map it keeps the weights, but for the oldest profile's once they are due."""
        weighed = {}
        if self._lasts_s >= LASTING_FROM_S:
            for profile_map in filter(None, profiles.maps):
                profile_map.free_idle()
            weighed = {
                profile: each._replace(weights=each.weights[0].kin())
                for profile, each in self._times.weighed.copy().items()
                if profile.unruled in profiles.maps and 0 <= now_s - each.at_s < 2 * self._lasts_s
            }
            oldest = min(weighed, key=lambda profile: weighed[profile].at_s, default=None)
            if oldest and now_s - weighed[oldest].at_s >= self._lasts_s:
                del weighed[oldest]
        return RoadState(profiles, present, self.effects, now_s, _Times(weighed))

    def number_of(self, profile: str) -> int:
        """Raises `InputError` for a name that is not defined."""
        number = 0 if profile in RESERVED else self.profiles.defined.get(profile)
        if number is None:
            raise InputError(self.profiles.unknown(profile))
        return number

    def navigator_for(self, profile: str) -> Navigator:
        """By its name. `profiles.map_of(number_of(profile))` snaps its stops, and says what is in their way."""
        return self.navigator_of_profile(self.number_of(profile))

    def navigator_of_profile(self, number: int) -> Navigator:
        """For a vehicle with no priority."""
        return self.navigator_of(2 * number)

    def navigator_of(self, kind: int) -> Navigator:
        if kind not in self._navigators:
            number, emergency = split_kind(kind)
            if emergency and not self.effects.lets_emergency_through:
                return self.navigator_of_profile(number)
            self._navigators.setdefault(kind, self._navigator(*self.restrictions(number, emergency=emergency)))
        return self._navigators[kind]

    def restrictions(self, number: int, *, emergency: bool) -> tuple[ProfileMap, Spans, list[tuple[Spans, float]]]:
        """A profile's map under the rules that bind it, its closures in force, and its closures to come."""
        profile_map = self.profiles.map_of(number)
        vehicle = self.profiles.names[number], profile_map.profile
        ruled = profile_map.under(self.effects.binding(*vehicle, emergency=emergency))
        return ruled, *self.effects.closures(*vehicle, emergency=emergency)

    def bound_by(self, rule: RoadRule, kinds: Ints) -> Bools:
        """Which of these kinds of vehicle must obey a rule."""
        binds = [
            rule.binds(name, self.profiles.map_of(number).profile, emergency=emergency)
            for number, name in enumerate(self.profiles.names)
            for emergency in (False, True)
        ]
        return np.array(binds)[kinds]

    def _navigator(self, profile: ProfileMap, closed: Spans, upcoming: list[tuple[Spans, float]]) -> Navigator:
        times = self._times
        kept = times.weighed.get(profile)
        if known := times.metrics.get(profile):
            metric = known.changed(closed=closed)
        else:
            metric = profile.metric(
                profile.permissions_at(self.start_s),
                closed=closed,
                timeline=self._timeline(profile),
                weights=kept.weights[0] if kept else None,
                lasting=self._lasts_s >= LASTING_FROM_S,
            )
        times.metrics[profile] = metric
        others = kept.weights[1:] if kept else []
        times.weighed[profile] = _Weighed([metric.weights, *others], kept.at_s if kept else self.start_s)
        return profile.navigator_on(metric, self.start_s, upcoming)

    def _timeline(self, profile: ProfileMap) -> Timeline:
        limits = profile.speed_limits(self.start_s)
        if limits not in self._times.timelines:
            timeline = self.present.timeline(self.start_s, self.effects.least_s)
            profile.slow_down(timeline)
            self._times.timelines[limits] = timeline
        return self._times.timelines[limits]

    def may_block(self, *, roads_changed: bool) -> Bools | None:
        """The links at which a route that was sound when it was given can now be blocked, if there are any."""
        effects = self.effects
        closures = [*(spans for spans, _ in effects.upcoming), *([effects.closed] if roads_changed else [])]
        closures += [rule.spans for rule in effects.upcoming_size_limits]
        closures += [rule.spans for rule in effects.road_rules.values() if roads_changed and rule.is_strict]
        edges = [spans.edge for spans in closures if len(spans.edge)]
        links = [each.timed_links for each in self.profiles.maps if each and each.has_timed_rules]
        if edges:
            network = self.present.movements.network
            is_closed = np.zeros(network.edge_count, bool)
            is_closed[np.concatenate(edges)] = True
            links.append(is_closed.take(network.turns.link_edge))
        return functools.reduce(np.logical_or, links) if links else None

    def by_kind(self, kinds: Ints) -> Iterator[tuple[Navigator, Ints]]:
        """Each navigator that these vehicles need, with those of them that it is for."""
        for kind, which in groups(kinds if self.effects.lets_emergency_through else _without_priority(kinds)):
            yield self.navigator_of(kind), which

    def schedule(self, routes: Routes, depart_s: Floats, kinds: Ints) -> Timetable:
        """Each route at the speeds of its kind."""
        parts = list(self.by_kind(_without_priority(kinds)))
        if len(parts) <= 1:
            return schedule((parts[0][0] if parts else self.navigator).metric, routes, depart_s)
        tables = [schedule(navigator.metric, routes.take(which), depart_s[which]) for navigator, which in parts]
        return Timetable.pick(tables, np.argsort(np.concatenate([which for _, which in parts])))

    def extra_cost_s(self, routes: Routes, kinds: Ints) -> Floats:
        """What each route costs its kind of vehicle besides its time."""
        cost_s = np.zeros(routes.size)
        for navigator, which in self.by_kind(kinds):
            if navigator.metric.has_extra_costs:
                part = routes if len(which) == len(kinds) else routes.take(which)
                cost_s[which] = extra_cost_s(navigator.metric, part)
        return cost_s

    def blocked(self, table: Timetable, kinds: Ints, skip: Ints | None = None) -> Bools:
        """As `Navigator.blocked`, each route by the closures and the rules of its kind."""
        hit = np.zeros(len(kinds), bool)
        for navigator, which in self.by_kind(kinds):
            part = table if len(which) == len(kinds) else table.take(which)
            hit[which] = navigator.blocked(part, None if skip is None else skip[which])
        return hit

"""The roads that a quote is worked out on: those of its profile, at its time, without what it excludes."""

import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import msgspec

from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.quotes.rough_guides import RoughGuide
from tfo.routing.road_rules import RoadRule
from tfo.traffic.eta_correction import EtaCorrection
from tfo.traffic.history.usual import LEAST_PACE, Usual
from tfo_daemon.core.incidents.registry import Effects, IncidentRegistry
from tfo_daemon.core.profiles import ProfileMaps
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.web.quotes.lanes import GiveWay

KEPT = 4  # of those at other times, with exclusions or round full caps, each of which is as large as the map
SURELY_UNDER = 0.999  # leaves room for rounding
SHARED_S = 300.0  # departures within one such span share their roads, whose times run on through it
FAR_S = 3 * 3600.0  # so far from now, nothing is left of what the fleet and the providers report


class Situation(NamedTuple):
    """All that an answer depends on, but the question."""

    quoter: Quoter
    arrivals: EtaCorrection
    depart_s: float
    give_way: GiveWay


class Wanted(NamedTuple):
    number: int  # of the profile
    exclude: tuple[str, ...] = ()
    start_s: float | None = None  # if it is not that of the roads
    full_caps: tuple[RoadRule, ...] = ()

    @property
    def is_usual(self) -> bool:
        return not (self.exclude or self.full_caps) and self.start_s is None


class _Made(NamedTuple):
    quoter: Quoter
    effects: Effects
    profiles: ProfileMaps


class Quoters:
    """Each is kept for as long as what it was made from. Any thread may ask."""

    def __init__(self) -> None:
        self._made: WeakKeyDictionary[RoadState | Usual, dict[Wanted, _Made]] = WeakKeyDictionary()
        self._narrowed: WeakKeyDictionary[ProfileMap, dict[tuple[str, ...], ProfileMap]] = WeakKeyDictionary()
        self._guides: WeakKeyDictionary[ProfileMap, RoughGuide] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def ready(self, roads: RoadState, wanted: Wanted) -> Quoter | None:
        """One for the present that can search at once."""
        made = self._made.get(roads, {}).get(wanted) if wanted.start_s is None else None
        return made.quoter if made and made.quoter.timed_search.is_ready else None

    def get(self, roads: RoadState, wanted: Wanted, incidents: IncidentRegistry) -> Quoter:
        is_far = False
        if wanted.start_s is not None:
            since_s = wanted.start_s // SHARED_S * SHARED_S
            since_s = roads.start_s if since_s < roads.start_s <= wanted.start_s else since_s
            start_s = incidents.last_change_s(since_s, wanted.start_s)
            wanted = wanted._replace(start_s=None if start_s == roads.start_s else start_s)
            is_far = abs(start_s - roads.start_s) > FAR_S
        known = self._made.setdefault(roads.present.usual if is_far else roads, {})
        made = known.get(wanted)
        if made and made.effects is roads.effects and made.profiles is roads.profiles:
            return made.quoter
        quoter = self._make(roads, wanted, incidents)
        with self._lock:
            known[wanted] = _Made(quoter, roads.effects, roads.profiles)
            for old in [each for each in known if not each.is_usual][:-KEPT]:
                del known[old]
        return quoter

    def _make(self, roads: RoadState, wanted: Wanted, incidents: IncidentRegistry) -> Quoter:
        profiles = roads.profiles
        profile_map = whole = profiles.map_of(wanted.number)
        excluded = None
        if wanted.exclude:
            profile_map = self._without(whole, wanted.exclude, roads)
            excluded = whole.open_map.permissions.may_enter & ~profile_map.open_map.permissions.may_enter
            profiles = profiles._replace(maps=tuple(profile_map if each is whole else each for each in profiles.maps))
        if not wanted.is_usual:
            start_s = roads.start_s if wanted.start_s is None else wanted.start_s
            effects = roads.effects if wanted.start_s is None else incidents.copy().effects(start_s)
            caps = {f"cap/{id(rule)}": rule for rule in wanted.full_caps}
            roads = RoadState(profiles, roads.present, effects._replace(road_rules=effects.road_rules | caps), start_s)
        navigator = roads.navigator_for(profiles.names[wanted.number])
        guide = None if wanted.start_s is None else self._guide_of(profile_map).under(navigator.metric)
        return Quoter(profile_map, navigator, excluded, guide)

    def _guide_of(self, profile_map: ProfileMap) -> RoughGuide:
        if profile_map not in self._guides:
            network = profile_map.network
            self._guides[profile_map] = RoughGuide(SURELY_UNDER * LEAST_PACE * network.free_flow_s[network.turn_edge])
        return self._guides[profile_map]

    def _without(self, whole: ProfileMap, classes: tuple[str, ...], roads: RoadState) -> ProfileMap:
        known = self._narrowed.setdefault(whole, {})
        if not (narrowed := known.get(classes)):
            profile = msgspec.structs.replace(whole.profile, avoid=tuple(sorted({*whole.profile.avoid, *classes})))
            narrowed = ProfileMap(whole.network, profile, roads.present.zone)
            with self._lock:
                known[classes] = narrowed
                for old in list(known)[:-KEPT]:
                    del known[old]
        return narrowed

"""The policies of the Mobility Data Specification, versions 0.4 to 2. Each policy is an event."""

import contextlib
import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import msgspec

from tfo.errors import InputError
from tfo.files.text import normal_key
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo.network.geo import haversine_m
from tfo.network.spatial.zones import polygons_less
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event, text_of
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, vocabulary
from tfo_daemon.feeds.parsing.geometry import Unplaced
from tfo_daemon.feeds.parsing.periods import Period, check_count, during, minutes_of_week, schedule_of, weekly, zone_at
from tfo_daemon.protocol.messages import Geometry, coordinates_of

_KPH_IN = {"kph": 1.0, "kmh": 1.0, "mph": KPH_IN_MPH}
_DRIVING = vocabulary("on_trip trip")
_STOPPED = vocabulary("stopped")  # for a pick-up or a drop-off
# A vehicle is taken to cross a zone's diagonal at this speed, which allows for corners and signals.
_CROSSING_MPS = 15 / 3.6
_LONGEST_CROSSING_S = 3600.0  # A larger zone is a service area, which vehicles stay in.
_RULE_TYPES = vocabulary("count time speed rate user")
_SMALL_VEHICLES = vocabulary(
    "bicycle cargo_bicycle scooter scooter_standing scooter_seated moped motorcycle delivery_robot"
)
_CAR_MODES = vocabulary("passenger-services car-share passenger fleet taxi tnc")
_SMALL_MODES = vocabulary("micromobility delivery-robots")
# Each of these, if set, narrows a rule to vehicles or trips that TFO cannot tell from the others.
_NARROWING = (
    "accessibility_options", "accessibility_attributes", "vehicle_attributes", "trip_attributes", "trip_types",
    "service_types", "transaction_types",
)  # fmt: skip


class NeedsGeographies(InputError):
    """The policies' geographies are in another document."""


class Mds:
    name = "MDS policies"

    def fit(self, document: Document) -> Fit:
        return fit_if(certain=document.first.get("policy_id") or "policies" in document.payload())

    def sections(self, document: Document) -> list[Section]:
        policies = _Policies(document)
        document.next_page = document.inner("links").text("next")
        return [Section(numbered(policies.items, "policy"), lambda policy: policy.text("policy_id"), policies.convert)]


class _Policies:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.items = document.items or document.listed("policies")
        self._ends_at = Event(document.values("end_date"), None).time("end_date")
        self._replaced_at = dict[str, datetime]()
        for item in self.items:
            with contextlib.suppress(InputError):
                policy = Event(json_event(item, document.limits), None)
                if starts_at := policy.time("start_date"):
                    for name in policy.texts("prev_policies"):
                        self._replaced_at[name] = min(starts_at, self._replaced_at.get(name, starts_at))
        self._geographies = dict(self._read_geographies())

    def _read_geographies(self) -> Iterator[tuple[str, msgspec.Raw]]:
        source = self._document
        if "geographies" not in source.payload() and self.items:
            if source.geographies is None:
                raise NeedsGeographies("MDS policies need their geographies")
            source = Document(text_of(source.geographies, "the geographies").strip(), source.limits)
            if "geographies" not in source.payload() and source.wrapper is None:
                raise InputError("the policies' geographies are not MDS geographies")
        for item in source.listed("geographies") or (source.items if source is not self._document else []):
            with contextlib.suppress(InputError):  # A rule that needs it is reported.
                geography = Event(json_event(item, source.limits), None)
                yield geography.text("geography_id", "id") or "", item

    def convert(self, policy: Event) -> list[Fields] | None:
        """A vehicle that an earlier rule matches is exempt from the later ones, which is how a zone gets its holes."""
        ends_at = policy.time("end_date")
        period = Period(policy.time("start_date"), ends_at).within(None, self._ends_at)
        period = period.within(None, self._replaced_at.get(policy.text("policy_id") or ""))
        if period.is_empty:
            return None
        parts = list[Fields]()
        earlier = list[Event]()
        for rule in policy.each("rules"):
            try:
                if not _is_for_cars(rule, policy) or not _is_for_trips(rule):
                    continue
                self._check_provider(policy)
            except HeldBack as reason:
                policy.hold_back(reason)
                continue
            try:
                _check_for_every_car(rule)
                if effect := _effect(rule):
                    fields = effect | {"description": rule.text("name") or policy.text("name")}
                    if "max_vehicles" in effect:
                        fields |= self._counted_over(rule, effect)
                    parts += [fields | part for part in self._parts(rule, earlier, period)]
            except HeldBack as reason:
                policy.hold_back(reason)
                if _bars_entry(rule):  # It exempts no vehicle from a later rule.
                    continue
            earlier.append(rule)
        return parts or None

    def _check_provider(self, policy: Event) -> None:
        providers = [name.lower() for name in policy.texts("provider_ids")]
        if providers and (self._document.provider_id or "").lower() not in providers:
            raise HeldBack("the policy is only for its `provider_ids`, and `feed_provider_id` is none of them")

    def _counted_over(self, rule: Event, effect: Fields) -> Fields:
        """A count is of the vehicles that are in a zone at once, and a cap is on those that enter it in some time.

        They agree if that time is how long a vehicle stays.
        """
        shapes = self._shapes(rule, [])
        if len(shapes) != 1:
            raise HeldBack("one count is shared by geographies that are not all polygons")
        if effect["kind"] != "cap":
            return {}
        lons, lats, *_ = zip(*coordinates_of(msgspec.convert(shapes[0], Geometry, strict=False)), strict=False)
        crossing_s = float(haversine_m(min(lats), min(lons), max(lats), max(lons))) / _CROSSING_MPS
        if crossing_s > _LONGEST_CROSSING_S:
            raise HeldBack("a cap on the fleet's size in a whole service area, which no choice of routes can keep")
        rule.warn("a count of the vehicles in a zone at once is applied as a cap on those that enter while one crosses")
        return {"per_s": 60 * max(math.ceil(crossing_s / 60), 1)}

    def _parts(self, rule: Event, earlier: list[Event], period: Period) -> list[Fields]:
        """The rule's zones and hours. The week is split wherever an earlier rule begins or ceases to hold."""
        self._document.spend(len(earlier))
        pieces = [(_minutes(rule), list[Event]())]  # some minutes of the week, and the earlier rules that hold then
        for other in (each for each in earlier if _takes_precedence(each, rule)):
            theirs = _minutes(other)
            split = [(minutes & theirs, [*rules, other]) for minutes, rules in pieces]
            split += [(minutes & ~theirs, rules) for minutes, rules in pieces]
            pieces = [(minutes, rules) for minutes, rules in split if minutes]
            check_count(len(pieces))
            self._document.spend(len(pieces))
        parts = list[Fields]()
        for minutes, rules in pieces:
            for geometry in self._shapes(rule, rules):
                zone = rule.zone or zone_at(geometry)
                hours = _hours(rule, zone) if minutes == _minutes(rule) else schedule_of(minutes, zone)
                parts += during([{"geometry": geometry}], [period._replace(schedule=hours)])
        return parts

    def _shapes(self, rule: Event, earlier: list[Event]) -> list[Fields]:
        shapes = self._shapes_of(rule)
        polygons = _polygons(shapes)
        if holes := [polygon for each in earlier for polygon in _polygons(self._shapes_of(each))]:
            polygons = polygons_less(polygons, holes)
        others = [shape for shape in shapes if shape["type"] not in ("Polygon", "MultiPolygon")]
        return [{"type": "MultiPolygon", "coordinates": polygons}, *others] if polygons else others

    def _shapes_of(self, rule: Event) -> list[Fields]:
        shapes = list[Fields]()
        for name in rule.texts("geographies"):
            if name not in self._geographies:
                raise Unplaced(f"its geography {name[:40]!r} is missing, or is over the size of one message")
            self._document.spend(100 + len(self._geographies[name]) // 20)
            geography = Event(json_event(self._geographies[name], self._document.limits), None)
            holders = geography.holders("coordinates")
            shapes += [{"type": each.text("type"), "coordinates": each.get("coordinates")} for each in holders]
        if not shapes:
            raise Unplaced("a rule has no geography")
        return shapes


def _polygons(shapes: list[Fields]) -> list[Any]:
    polygons = [shape["coordinates"] for shape in shapes if shape["type"] == "Polygon"]
    for several in (shape["coordinates"] for shape in shapes if shape["type"] == "MultiPolygon"):
        polygons += several if isinstance(several, list) else [several]
    return polygons


def _is_for_cars(rule: Event, policy: Event) -> bool:
    """A rule that names no vehicle types is for the vehicles of its policy's mode, which defaults to micromobility."""
    kinds = set(map(normal_key, rule.texts("vehicle_types")))
    mode = policy.word("mode_id", "mode") or "micromobility"
    if kinds <= _SMALL_VEHICLES if kinds else mode in _SMALL_MODES:
        policy.warn("rules for scooters, bicycles and robots are not applied; a policy with no `mode_id` is for those")
        return False
    if kinds and "car" not in kinds:
        raise HeldBack(f"a rule is only for the `vehicle_types` {', '.join(sorted(kinds))[:100]}")
    if not kinds and mode not in _CAR_MODES:
        raise HeldBack(f"`mode_id` {mode[:60]!r} does not say which vehicles a rule is for")
    return True


def _holds_in(rule: Event, names: frozenset[str]) -> bool:
    """Whether the rule is for every vehicle in one of these states. With no states, it is for all of them."""
    states = rule.get("states", "statuses") or dict.fromkeys(names)
    if not isinstance(states, dict):  # The first drafts had a list, with no events.
        states = dict.fromkeys(rule.texts("states") or rule.texts("statuses"))
    return any(normal_key(state) in names and not events for state, events in states.items())


def _is_for_trips(rule: Event) -> bool:
    if _holds_in(rule, _DRIVING) or (rule.word("rule_type") == "count" and _holds_in(rule, _STOPPED)):
        return True
    rule.warn("rules for parking, or for where a trip starts or ends, are not applied")
    return False


def _takes_precedence(earlier: Event, rule: Event) -> bool:
    states = _DRIVING if _holds_in(rule, _DRIVING) else _STOPPED
    return earlier.word("rule_type") == rule.word("rule_type") and _holds_in(earlier, states)


def _check_for_every_car(rule: Event) -> None:
    engines = set(map(normal_key, rule.texts("propulsion_types")))
    if engines and not engines >= {"combustion", "electric"}:
        raise HeldBack(f"a rule is only for the `propulsion_types` {', '.join(sorted(engines))[:100]}")
    for name in _NARROWING:
        if rule.get(name):
            raise HeldBack(f"a rule is only for some `{name}`")


def _bars_entry(rule: Event) -> bool:
    maximum = rule.number("maximum")
    is_under_one = maximum == 1 and rule.word("rule_type") == "count" and rule.flag("inclusive_maximum") is False
    return (maximum == 0 or is_under_one) and not rule.number("rate_amount")


def _effect(rule: Event) -> Fields | None:
    kind = rule.choice("rule_type", _RULE_TYPES)
    maximum = rule.number("maximum")
    units = rule.word("rule_units")
    if kind == "rate" or rule.number("rate_amount"):
        raise HeldBack("a fee")
    if rule.get("value_url"):
        raise HeldBack("a rule takes its measured value from a `value_url`")
    if maximum is None or kind == "user":
        rule.warn("rules with no `maximum` are not applied, except as exemptions from later rules")
        return None
    if not kind:
        raise HeldBack("a rule has no `rule_type`")
    is_driving = _holds_in(rule, _DRIVING)
    if _bars_entry(rule):
        if not is_driving:
            raise HeldBack("a zone in which no vehicle may stop")
        return {"kind": "closure"}
    if kind == "count":
        most = math.ceil(maximum) - 1 if rule.flag("inclusive_maximum") is False else math.floor(maximum)
        return {"kind": "cap" if is_driving else "stop_capacity", "max_vehicles": most}
    if kind != "speed":
        raise HeldBack("a limit on the time in a zone")
    if units not in _KPH_IN:
        raise InputError(f"`rule_units` of a speed must be kph or mph, not {units[:40]!r}")
    return {"kind": "slowdown", "speed_kph": maximum * _KPH_IN[units]}


def _hours(rule: Event, zone: object) -> Fields | None:
    return weekly(rule.texts("days"), [(rule.text("start_time"), rule.text("end_time"))], zone)


def _minutes(rule: Event) -> int:
    return minutes_of_week(_hours(rule, ""))

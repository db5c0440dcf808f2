"""The policies of the Mobility Data Specification, versions 0.4 to 2. Each policy is an event."""

import contextlib
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import msgspec

from tfo.errors import InputError
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo.network.spatial.zones import polygons_less
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event, text_of
from tfo_daemon.feeds.parsing.events import Event, Fields
from tfo_daemon.feeds.parsing.geometry import Unplaced
from tfo_daemon.feeds.parsing.periods import Period, during, weekly, zone_at

_KPH_IN = {"kph": 1.0, "kmh": 1.0, "mph": KPH_IN_MPH}
_DRIVING = ("on_trip", "trip")
_NOT_CARS = ("bicycle", "cargo_bicycle", "scooter", "moped", "motorcycle", "delivery_robot")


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
        parts = list[Fields]()
        earlier = list[Event]()
        for rule in policy.each("rules"):
            if not _binds_cars(rule, policy):
                continue
            if (effect := _effect(rule)) and not period.is_empty:
                self._document.spend(len(earlier))
                for geometry in self._shapes(rule, [each for each in earlier if _exempts(each, rule)]):
                    hours = _hours(rule, rule.zone or zone_at(geometry))
                    part = effect | {"geometry": geometry, "description": rule.text("name") or policy.text("name")}
                    parts += during([part], [period._replace(schedule=hours)])
            earlier.append(rule)
        return parts or None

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


def _binds_cars(rule: Event, policy: Event) -> bool:
    """Whether it is about cars that are driving, and not about scooters, parking or where a trip may end."""
    kinds = [kind.lower() for kind in rule.texts("vehicle_types")]
    if all(kind.startswith(_NOT_CARS) for kind in kinds) and (kinds or policy.word("mode_id") == "micromobility"):
        policy.warn("rules for bicycles, scooters and the like are not applied")
        return False
    states = rule.get("states", "statuses")
    if not isinstance(states, dict) or not states:
        return True
    if not (is_driving := any(state in states and not states[state] for state in _DRIVING)):
        policy.warn("rules for parking, or for where a trip starts or ends, are not applied")
    return is_driving


def _effect(rule: Event) -> Fields | None:
    kind = rule.word("rule_type")
    maximum = rule.number("maximum")
    units = rule.word("rule_units")
    if rule.number("rate_amount") or maximum is None or (kind != "speed" and maximum > 0):
        rule.warn("fees, caps on numbers and limits on time are not applied")
        return None
    if kind in ("count", "time", "speed") and maximum == 0:
        return {"kind": "closure"}
    if kind != "speed":
        return None
    if units not in _KPH_IN:
        raise InputError(f"`rule_units` of a speed must be kph or mph, not {units[:40]!r}")
    return {"kind": "slowdown", "speed_kph": maximum * _KPH_IN[units]}


def _hours(rule: Event, zone: object) -> Fields | None:
    return weekly(rule.texts("days"), [(rule.text("start_time"), rule.text("end_time"))], zone)


def _exempts(earlier: Event, rule: Event) -> bool:
    """An earlier rule that holds at other hours is not cut out, so there the stricter of the two holds."""
    if earlier.word("rule_type") != rule.word("rule_type"):
        return False
    if _hours(earlier, "") in (None, _hours(rule, "")):
        return True
    rule.warn("where rules with different hours overlap, the stricter holds")
    return False

"""What a set of facts allows one profile, given which hours hold. What is in doubt is read the stricter way."""

import enum
import functools
import itertools
import operator
from collections.abc import Iterator, Set
from typing import NamedTuple

from tfo.network.access.profiles import Profile
from tfo.network.facts import Condition, Facts, Rule

HEAVY_T = 3.5  # above this a vehicle is an `hgv`
N3_T = 12.0  # above this it is in the European class N3, by which some tolls go, and no longer in N2
MOST_HOURS = 8  # of one set of facts, that are tried in every combination

_ALL_VEHICLES = frozenset({"", "vehicle", "motor_vehicle", "motorcar"})
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}


class Permit(enum.IntEnum):
    """From the freest to the strictest."""

    FREE = 0
    LAST_RESORT = 1
    DESTINATION = 2  # also for the public roads that lie behind it
    PRIVATE = 3
    REFUSED = 4
    IMPOSSIBLE = 5  # against a one-way street, a banned turn, or too large


_LEAVE = {
    **dict.fromkeys(("yes", "permissive", "designated", "official", "unknown", "public"), Permit.FREE),
    **dict.fromkeys(("destination", "customers", "customer", "visitors", "local"), Permit.DESTINATION),
    **dict.fromkeys(
        ("private", "permit", "residents", "residential", "employees", "staff", "students", "restricted", "license"),
        Permit.PRIVATE,
    ),
    **dict.fromkeys(
        ("no", "agricultural", "forestry", "emergency", "military", "disabled", "foot", "bicycle", "use_sidepath",
         "delivery", "psv", "bus", "taxi", "hov", "hgv", "goods", "motorcycle", "closed", "share_taxi", "minibus",
         "emergency_vehicle", "moped", "horse", "police", "tram"),
        Permit.REFUSED,
    ),
}  # fmt: skip


class Verdict(NamedTuple):
    leave: Permit
    rule: str  # that stands most in the way: "access", or a field or word of the profile


class AccessRules:
    """A vehicle with several kinds of access has the best that any of them gives."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        modes = set(_ALL_VEHICLES)
        if "delivery" in profile.access:
            modes.add("goods")
        if profile.size("weight_t") > HEAVY_T and "bus" not in profile.access:
            modes |= {"hgv", "N3" if profile.size("weight_t") > N3_T else "N2"}
        elif "goods" in modes:
            modes.add("N1")
        if "4wd" in profile.access:
            modes.add("4wd")
        self._roles = [modes | {kind, "psv"} for kind in ("taxi", "bus") if kind in profile.access] or [modes]
        if {"hov", "car_pool"} & set(profile.access):
            self._roles += [role | {"hov"} for role in self._roles]
        self._purposes = {"destination"} | {"delivery"} & set(profile.access)

    def verdict(self, facts: Facts, holding: Set[str] = frozenset()) -> Verdict:
        if facts.kind in self._profile.avoid and (facts.kind != "toll" or self.pays_toll(facts)):
            return Verdict(Permit.IMPOSSIBLE, facts.kind)
        verdict = self._for_any_purpose(facts, holding)
        if facts.ford and "ford" in self._profile.avoid and verdict.leave < Permit.REFUSED:
            return Verdict(Permit.REFUSED, "ford")
        return verdict

    def _for_any_purpose(self, facts: Facts, holding: Set[str]) -> Verdict:
        passing = min(self._as(facts, role, holding) for role in self._roles)
        if passing.leave <= Permit.DESTINATION:
            return passing
        calling = min(self._as(facts, role | self._purposes, holding) for role in self._roles)
        return min(passing, calling._replace(leave=max(calling.leave, Permit.DESTINATION)))

    def verdicts(self, facts: Facts) -> list[Verdict]:
        """All that it may come to at one time or another."""
        return [self.verdict(facts, holding) for holding in _combinations_of_hours(facts)]

    def pays_toll(self, facts: Facts) -> bool:
        """Whether the vehicle may have to pay, at one time or another."""
        return bool(facts.toll) and any(
            all(
                not {"yes", *role}.isdisjoint(filter(None, self._values(facts.toll, role, holding)))
                for role in self._roles
            )
            for holding in _combinations_of_hours(facts)
        )

    def speed_kph(self, facts: Facts, holding: Set[str]) -> tuple[float, bool]:
        """The lowest limit that may apply in place of the edge's own (0: none), and whether the edge's own may too."""
        limits = list(self._values(facts.speed_kph, self._roles[0], holding))
        return min((float(limit) for limit in limits if limit is not None), default=0.0), None in limits

    def _as(self, facts: Facts, users: Set[str], holding: Set[str]) -> Verdict:
        for dimension, rule in facts.limits:
            limits = self._values(rule, users, holding)
            if any(limit is not None and self._profile.size(dimension) > float(limit) + 1e-9 for limit in limits):
                return Verdict(Permit.IMPOSSIBLE, dimension)
        is_banned = any("yes" in self._values(rule, users, holding) for rule in facts.bans)
        if is_banned or "no" in self._values(facts.direction, users, holding):
            return Verdict(Permit.IMPOSSIBLE, "access")
        if "designated" in self._values(facts.car_pool, users, holding) and "hov" not in users:
            return Verdict(Permit.REFUSED, "access")
        rules = facts.access, *facts.provisos
        leave = max(_leave(value, users) for rule in rules for value in self._values(rule, users, holding))
        verdict = Verdict(max(leave, Permit.LAST_RESORT) if facts.kind == "service" else leave, "access")
        return max(verdict, min((self._as(lane, users, holding) for lane in facts.lanes), default=verdict))

    def _values(self, rule: Rule, users: Set[str], holding: Set[str]) -> Iterator[str | float | None]:
        """Those of the clauses that may decide, and None if it may be that none does."""
        for clause in rule:
            if clause.mode in users and self._may_hold(clause.when, users, holding):
                yield clause.value
                if clause.when.is_understood:
                    return
        yield None

    def _may_hold(self, condition: Condition, users: Set[str], holding: Set[str]) -> bool:
        return (
            all(hours in holding for hours in condition.hours)
            and all(_COMPARE[sign](self._profile.size(dimension), size) for dimension, sign, size in condition.sizes)
            and (not condition.users or not users.isdisjoint(condition.users))
        )


def _combinations_of_hours(facts: Facts) -> Iterator[frozenset[str]]:
    hours = facts.hours()[:MOST_HOURS]
    return (frozenset(some) for count in range(len(hours) + 1) for some in itertools.combinations(hours, count))


def is_known_access(value: str) -> bool:
    return value == "discouraged" or any(word.strip() in _LEAVE for word in value.split(";"))


def _leave(value: str | float | None, users: Set[str]) -> Permit:
    """Of a list of values, the freest that is known. A road with none that is known is a last resort."""
    if value is None:
        return Permit.FREE
    words = [word.strip() for word in str(value).split(";")]
    known = (Permit.FREE if word in users else _LEAVE[word] for word in words if word in _LEAVE)
    return min(known, default=Permit.LAST_RESORT)


@functools.lru_cache(maxsize=4096)
def serves_anyone(facts: Facts) -> bool:
    """Whether some profile may pass at some time."""
    return any(verdict.leave < Permit.REFUSED for judge in _ALL_KINDS for verdict in judge.verdicts(facts))


def binds_everyone(ban: Rule) -> bool:
    return not serves_anyone(Facts(bans=(ban,)))


def binds_anyone(ban: Rule) -> bool:
    return any(clause.value == "yes" for clause in ban)


_SMALLEST = {"height_m": 0.1, "width_m": 0.1, "length_m": 0.1, "weight_t": 0.01, "axle_load_t": 0.005}
_ALL_KINDS = [
    AccessRules(Profile.of(size | {"access": access}))
    for size in (_SMALLEST, _SMALLEST | {"weight_t": 2 * HEAVY_T})
    for access in (["4wd"], ["taxi", "bus", "delivery", "hov", "4wd"])
]

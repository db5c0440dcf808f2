"""What a map says about who may pass, when, and how large. Roads, nodes and turns that say the same share one entry."""

from collections.abc import Iterator

import msgspec


class Condition(msgspec.Struct, frozen=True, omit_defaults=True):
    """All its parts must hold. With none, it always does."""

    hours: tuple[str, ...] = ()  # each in the syntax of `opening_hours`
    sizes: tuple[tuple[str, str, float], ...] = ()  # a dimension, a comparison and a number
    users: tuple[str, ...] = ()  # of these, one is enough: modes of transport, "destination" and "delivery"
    is_understood: bool = True  # if not, it may or may not hold when the rest does


ALWAYS = Condition()


class Clause(msgspec.Struct, frozen=True, omit_defaults=True):
    value: str | float
    mode: str = ""  # OpenStreetMap's name for the vehicles that it speaks of; "" for all
    when: Condition = ALWAYS


Rule = tuple[Clause, ...]  # the first clause that applies decides


class Facts(msgspec.Struct, frozen=True, omit_defaults=True):
    """Of one direction of a road, of a node or of a turn. `Facts()` lets everybody pass."""

    access: Rule = ()  # OpenStreetMap's values
    direction: Rule = ()  # "no" against a one-way street
    car_pool: Rule = ()  # "designated" where it is kept for them
    limits: tuple[tuple[str, Rule], ...] = ()  # a dimension, and the most that it may be
    speed_kph: Rule = ()  # limits for some vehicles or times. Where none applies, the edge's own speed does.
    top_kph: float = 0.0  # the highest limit, where that is not the edge's speed
    bans: tuple[Rule, ...] = ()  # turn restrictions, each "yes" where it binds
    kind: str = ""  # "service", "motorroad", "gate", "level_crossing", "toll" or "mini_roundabout"
    provisos: tuple[Rule, ...] = ()  # further rules of access that must all be met, such as opening hours
    lanes: tuple["Facts", ...] = ()  # one of these must admit the vehicle too. Empty if some lane admits everybody.
    toll: Rule = ()  # "yes" for those who pay
    halt: str = ""  # what a vehicle stops for at a node: "gate", "toll_booth" or "border_control"
    ford: bool = False

    def conditions(self) -> Iterator[Condition]:
        rules = self.access, self.direction, self.car_pool, self.speed_kph, self.toll, *self.bans, *self.provisos
        for rule in (*rules, *(rule for _, rule in self.limits)):
            yield from (clause.when for clause in rule)
        for lane in self.lanes:
            yield from lane.conditions()

    def hours(self) -> list[str]:
        return sorted({hours for condition in self.conditions() for hours in condition.hours})


NO_FACTS = Facts()


class FactTable:
    """Numbers facts as they come. Number 0 is `NO_FACTS`."""

    def __init__(self) -> None:
        self._numbers = {NO_FACTS: 0}

    def number(self, facts: Facts) -> int:
        return 0 if facts is NO_FACTS else self._numbers.setdefault(facts, len(self._numbers))

    def listed(self) -> list[Facts]:
        return list(self._numbers)

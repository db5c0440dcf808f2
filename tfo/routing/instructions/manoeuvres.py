"""What to tell a driver who takes one arm of a junction, if anything."""

import itertools
from typing import NamedTuple

from tfo.routing.instructions.junctions import MINOR, Arm, Junction, Street
from tfo.routing.instructions.step_fields import Kind, Modifier

# How far from straight on each word reaches.
STRAIGHT_DEG, SLIGHT_DEG, PLAIN_DEG = 20, 40, 120
FORK_DEG = 40
TURN_OFF = 1.5  # a road that peels off turns about this much more than its first metres show
SQUARE_DEG = 40  # the arms of a T are within this of a right angle


class Instruction(NamedTuple):
    kind: Kind | None  # None: the way on is obvious
    modifier: Modifier


def modifier_of(turn_deg: float) -> Modifier:
    size = abs(turn_deg)
    if size <= STRAIGHT_DEG:
        return "straight"
    if size <= SLIGHT_DEG:
        return "slight right" if turn_deg > 0 else "slight left"
    if size <= PLAIN_DEG:
        return "right" if turn_deg > 0 else "left"
    return "sharp right" if turn_deg > 0 else "sharp left"


def is_same(one: Street, other: Street) -> bool:
    """Whether signs would show them to be one road. Nameless roads are not."""
    if one.name and other.name:
        return one.name == other.name
    return bool(one.ref) and _share_number(one, other)


def is_renamed(before: Street, after: Street) -> bool:
    """Whether a driver who goes from one to the other has a new name or number to look for."""
    if before.name and after.name:
        return before.name != after.name or bool(before.ref and after.ref and not _share_number(before, after))
    if after.ref and _share_number(before, after):
        return False
    return bool(after.name or after.ref)


def _share_number(one: Street, other: Street) -> bool:
    return not set(one.ref.split("; ")).isdisjoint(other.ref.split("; "))


def instruction(junction: Junction, taken: Arm) -> Instruction:
    """At a roundabout only the modifier counts, since the whole way round decides what is said."""
    here = junction.street
    modifier = modifier_of(taken.turn_deg)
    others = [arm for index, arm in enumerate(junction.arms) if index != junction.back and arm is not taken]
    if junction.is_mini_roundabout and others and not taken.street.is_roundabout:
        return Instruction("roundabout turn", "uturn" if taken is junction.arms[junction.back] else modifier)
    if taken is junction.arms[junction.back]:
        return Instruction("continue", "uturn")
    if here.is_roundabout != taken.street.is_roundabout:
        return Instruction(None, modifier_of(max(min(TURN_OFF * taken.turn_deg, PLAIN_DEG), -PLAIN_DEG)))
    if here.is_ferry != taken.street.is_ferry:
        return Instruction("notification", modifier)
    if not others:
        return Instruction("new name" if is_renamed(here, taken.street) else None, modifier)
    rivals = [arm for arm in others if arm.may_enter]
    if here.rank <= 1 and all(arm.street.rank <= 1 for arm in (taken, *rivals)):
        if told := _on_motorway(here, taken, others, rivals):
            return told
    if _is_obvious(here, taken, rivals):
        return Instruction(_obvious_kind(here, taken, others), modifier)
    if not any(_is_obvious(here, arm, [taken, *(each for each in rivals if each is not arm)]) for arm in rivals):
        if fork := _fork(taken, rivals):
            return fork
        if _is_end_of_road(taken, others) and not taken.street.is_ramp:
            return Instruction("end of road", "right" if taken.turn_deg > 0 else "left")
    if modifier == "straight" and (beside := [arm for arm in rivals if abs(arm.turn_deg) <= STRAIGHT_DEG]):
        modifier = _side(taken, beside[0])
    if taken.street.is_ramp and not here.is_ramp:
        return Instruction("on ramp", modifier)
    goes_on = is_same(here, taken.street) and here.is_link == taken.street.is_link
    return Instruction("continue" if goes_on else "turn", modifier)


def exit_number(junction: Junction, taken: Arm) -> int:
    """Which exit of a mini-roundabout an arm is. As at any roundabout, service roads are not counted."""
    count = len(junction.arms)
    step = 1 if junction.street.keeps_left else -1  # The arms are listed clockwise.
    arms = [junction.arms[(junction.back + step * number) % count] for number in range(1, count + 1)]
    passed = itertools.takewhile(lambda arm: arm is not taken, arms)
    return 1 + sum(arm.may_enter and arm.street.rank < MINOR for arm in passed)


def _side(taken: Arm, other: Arm) -> Modifier:
    return "slight right" if taken.turn_deg > other.turn_deg else "slight left"


def _on_motorway(here: Street, taken: Arm, others: list[Arm], rivals: list[Arm]) -> Instruction | None:
    onward = Instruction("new name" if is_renamed(here, taken.street) else None, modifier_of(taken.turn_deg))
    if not rivals:
        joined = [arm for arm in others if arm.street.is_motorway and abs(arm.turn_deg) > 90]
        if here.is_ramp and taken.street.is_motorway and joined and not is_same(here, taken.street):
            return Instruction("merge", "slight right" if joined[0].turn_deg > 0 else "slight left")
        return onward if abs(taken.turn_deg) <= FORK_DEG else None
    rival = min(rivals, key=lambda arm: abs(arm.turn_deg))
    if here.is_motorway and taken.street.is_motorway and rival.street.is_ramp:
        return onward
    if here.is_motorway and taken.street.is_ramp and rival.street.is_motorway:
        is_slight = abs(taken.turn_deg) <= SLIGHT_DEG
        return Instruction("off ramp", _side(taken, rival) if is_slight else modifier_of(taken.turn_deg))
    return _fork(taken, rivals)


def _weight(street: Street) -> int:
    """Lower for a road that looks more like the main one."""
    return street.rank + 3 * street.is_link


def _is_obvious(here: Street, arm: Arm, rivals: list[Arm]) -> bool:
    """Whether a driver who is told nothing would take this arm."""
    bend = abs(arm.turn_deg)
    goes_on = is_same(here, arm.street)
    if not rivals:
        return bend <= SLIGHT_DEG + 5 or (goes_on and bend <= 60)
    return all(_outdoes(here, arm, rival) for rival in rivals)


def _outdoes(here: Street, arm: Arm, rival: Arm) -> bool:
    bend, rival_bend = abs(arm.turn_deg), abs(rival.turn_deg)
    goes_on, rival_goes_on = is_same(here, arm.street), is_same(here, rival.street)
    if rival.street.rank == MINOR > max(arm.street.rank, here.rank):
        return bend <= PLAIN_DEG if goes_on else bend <= 60
    if arm.street.rank == MINOR > max(rival.street.rank, here.rank):
        return False
    lead = _weight(rival.street) - max(_weight(arm.street), _weight(here))
    if goes_on and not rival_goes_on:
        return bend <= 60 if lead >= 1 else bend <= 50 and bend < rival_bend - 5 and (bend <= 20 or rival_bend > 60)
    if goes_on and bend <= 60 and rival_bend > bend + 50:
        return True
    if lead >= 2 and bend <= SLIGHT_DEG:
        return True
    if rival_goes_on and not goes_on and rival_bend <= 60:
        return False
    return bend <= SLIGHT_DEG and rival_bend >= max(bend + 25, 1.7 * bend)


def _obvious_kind(here: Street, taken: Arm, others: list[Arm]) -> Kind | None:
    if taken.street.is_ramp and not here.is_ramp:
        return "on ramp"
    if not is_renamed(here, taken.street):
        return None
    # The road that is entered was there already, on the far side of the junction.
    is_joined = any(
        is_same(arm.street, taken.street) and abs(abs(arm.turn_deg - taken.turn_deg) - 180) <= SLIGHT_DEG
        for arm in others
    )
    return "turn" if is_joined else "new name"


def _fork(taken: Arm, rivals: list[Arm]) -> Instruction | None:
    prongs = [arm for arm in rivals if abs(arm.turn_deg) <= FORK_DEG]
    if abs(taken.turn_deg) > FORK_DEG or not 1 <= len(prongs) <= 2:
        return None
    if any((arm.street.rank == MINOR) != (taken.street.rank == MINOR) for arm in prongs):
        return None
    if any(abs(_weight(arm.street) - _weight(taken.street)) >= 3 for arm in prongs) and not taken.street.is_ramp:
        return None
    sides = {_side(taken, arm) for arm in prongs}
    return Instruction("fork", sides.pop() if len(sides) == 1 else "straight")


def _is_end_of_road(taken: Arm, others: list[Arm]) -> bool:
    if len(others) != 1 or taken.turn_deg * others[0].turn_deg > 0:
        return False
    return all(abs(abs(arm.turn_deg) - 90) <= SQUARE_DEG for arm in (taken, others[0]))

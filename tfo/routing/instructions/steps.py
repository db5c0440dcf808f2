"""A route's steps: what is to be said at each junction, put together as a driver needs it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np

from tfo.kernels.arrays import Floats
from tfo.network.geo import METRES_PER_DEGREE, wrap_degrees
from tfo.network.graph import RoadNetwork
from tfo.routing.geometry.courses import Course
from tfo.routing.instructions.junctions import KEPT, MINOR, Arm, Junctions, Street
from tfo.routing.instructions.manoeuvres import exit_number, instruction, is_renamed, is_same, modifier_of
from tfo.routing.instructions.step_fields import Intersection, Kind, Maneuver, Modifier, Step, StepLine

ONE_JUNCTION_M = 30.0  # two manoeuvres this close may be one to a driver
MEDIAN_M = 30.0
STAGGER_M = 3.0
SAME_DEG = 2e-6
SHORT_NAME_M = 105.0  # a name that lasts no longer is not worth a step
SMALL_CIRCLE_M = 15.0  # in radius
BESIDE_M = 5.0, 300.0  # a place so far from its road is said to be on one side of it

Writer = Callable[[Floats], str | StepLine]


class _Passage(NamedTuple):
    """From one link to the next."""

    kind: Kind | None
    modifier: Modifier
    turn_deg: float
    bearing_before: int
    bearing_after: int
    before: Street
    after: Street
    intersection: Intersection
    has_exit: bool  # from the roundabout that it is on. A service road does not count.
    is_crossing: bool = False  # of more than two roads
    oncoming: tuple[Arm, ...] = ()  # the one-way streets that lead into the junction from the side
    exit: int | None = None  # of a mini-roundabout


@dataclass(slots=True)
class _Draft:
    """A step that begins with stretch `at` of the course."""

    at: int
    kind: Kind
    modifier: Modifier | None
    street: Street
    turn_deg: float = 0.0
    exit: int | None = None
    rotary_name: str | None = None


class StepWriter:
    """For one network and any thread."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self._junctions = Junctions(network)
        self._passage = lru_cache(KEPT)(self._work_out)
        self._circle_m = lru_cache(KEPT)(self._measure_circle)

    def steps(self, course: Course, write: Writer, ends: tuple[list[float], list[float]] | None = None) -> list[Step]:
        """`write` makes a geometry of points. `ends` are the [lon, lat] that were asked for, off the road."""
        links, first = course.link.tolist(), course.first.tolist()
        metres, seconds = (np.rint(10 * each[course.first]) for each in (course.metres, course.seconds))
        metres, tenths = (metres / 10).tolist(), seconds.tolist()
        # Passage `i` leads into stretch `i`.
        found: list[_Passage | None] = [self._end(course, 0)]
        found += map(self._passage, links, links[1:])
        for index in self._cut_short(course):
            found[index + 1] = None
        passages = [passage or self._turning_round(course, index) for index, passage in enumerate(found)]
        passages.append(self._end(course, len(course.metres) - 1))

        drafts = _tidied(self._drafts(passages, links), passages, metres)
        drafts.append(_Draft(len(links), "arrive", None, drafts[-1].street))
        if ends:
            drafts[0].modifier = _side(passages[0], passages[0].bearing_after, ends[0])
            drafts[-1].modifier = _side(passages[-1], passages[-1].bearing_before, ends[1])
        steps = []
        for draft, until in zip(drafts, [*(each.at for each in drafts[1:]), len(links)], strict=True):
            passage = passages[draft.at]
            passed = [each.intersection for each in passages[draft.at + 1 : until] if each.is_crossing]
            points = course.lon_lat[first[draft.at] : first[until] + 1]
            duration_s = (tenths[until] - tenths[draft.at]) / 10
            bearings = passage.bearing_before, passage.bearing_after
            step = Step(
                maneuver=Maneuver(draft.kind, passage.intersection.location, *bearings, draft.modifier, draft.exit),
                name=draft.street.name,
                mode="ferry" if draft.street.is_ferry else "driving",
                driving_side="left" if draft.street.keeps_left else "right",
                distance=round(metres[until] - metres[draft.at], 1),
                duration=duration_s,
                weight=duration_s,
                geometry=write(points if len(points) > 1 else points.repeat(2, axis=0)),
                intersections=[passage.intersection, *passed],
                ref=draft.street.ref or None,
                rotary_name=draft.rotary_name,
            )
            steps.append(step)
        return steps

    def _cut_short(self, course: Course) -> list[int]:
        """The stretches, but the last, that end before their edge does."""
        shapes = self._network.shapes
        ends = shapes.first[self._network.turns.link_edge[course.link[:-1]] + 1] - 1
        lon, lat = course.lon_lat[course.first[1:-1]].T
        return list(np.flatnonzero(np.hypot(lon - shapes.lon[ends], lat - shapes.lat[ends]) > SAME_DEG).tolist())

    def _work_out(self, link: int, onto: int) -> _Passage | None:
        """None if the two do not meet."""
        network = self._network
        junction = self._junctions.after(link)
        edges = [arm.edge for arm in junction.arms]
        if (edge := network.turns.link_edge.item(onto)) not in edges:
            return None
        out = edges.index(edge)
        taken = junction.arms[out]
        corner = network.shapes.first[edge]
        intersection = Intersection(
            location=[float(network.shapes.lon[corner].round(6)), float(network.shapes.lat[corner].round(6))],
            bearings=[arm.bearing for arm in junction.arms],
            entry=[arm.may_enter or arm is taken for arm in junction.arms],
            arrived_by=junction.back,
            out=out,
            classes=taken.street.classes,
        )
        told = instruction(junction, taken)
        return _Passage(
            *told,
            turn_deg=taken.turn_deg,
            bearing_before=(junction.arms[junction.back].bearing + 180) % 360,
            bearing_after=taken.bearing,
            before=junction.street,
            after=taken.street,
            intersection=intersection,
            has_exit=any(
                arm.may_enter and not arm.street.is_roundabout and arm.street.rank < MINOR for arm in junction.arms
            ),
            is_crossing=len(junction.arms) > 2,
            oncoming=tuple(arm for arm in junction.arms if arm.edge < 0 and arm is not junction.arms[junction.back]),
            exit=exit_number(junction, taken) if told.kind == "roundabout turn" else None,
        )

    def _end(self, course: Course, point: int) -> _Passage:
        """The departure from the first point, or the arrival at the last."""
        shapes = self._network.shapes
        street = self._junctions.street(self._network.turns.link_edge.item(course.link[-1 if point else 0]))
        corner = course.shape_point.item(point)
        other = corner - 1 if point else corner + 1
        bearing = _bearing(shapes.x.item(other) - shapes.x.item(corner), shapes.y.item(other) - shapes.y.item(corner))
        sides = (0, None, None) if point else (None, 0, street.classes)
        intersection = Intersection(course.lon_lat[point].tolist(), [bearing], [True], *sides)
        bearings = ((bearing + 180) % 360, 0) if point else (0, bearing)
        return _Passage(None, "straight", 0.0, *bearings, street, street, intersection, False)

    def _turning_round(self, course: Course, stretch: int) -> _Passage:
        """Between two junctions, at a place that the route was to pass."""
        shapes = self._network.shapes
        street = self._junctions.street(self._network.turns.link_edge.item(course.link[stretch]))
        point = course.first.item(stretch)
        corner = course.shape_point.item(point)
        back = _bearing(shapes.x[corner - 1] - shapes.x[corner], shapes.y[corner - 1] - shapes.y[corner])
        intersection = Intersection(course.lon_lat[point].tolist(), [back], [True], 0, 0, street.classes)
        return _Passage("continue", "uturn", 180.0, (back + 180) % 360, back, street, street, intersection, False)

    def _drafts(self, passages: list[_Passage], links: list[int]) -> list[_Draft]:
        drafts = [_Draft(0, "depart", None, passages[0].after)]
        entered = None
        exits = 0
        for at, passage in enumerate(passages[1:-1], start=1):
            if passage.after.is_roundabout and not passage.before.is_roundabout:
                entered = _Draft(at, "roundabout", passage.modifier, passage.after)
                drafts.append(entered)
                exits = 0
            elif passage.after.is_roundabout:
                exits += passage.has_exit
            elif passage.before.is_roundabout:
                left = _Draft(at, "exit roundabout", passage.modifier, passage.after, exit=exits + 1)
                turn_deg = wrap_degrees(passage.bearing_after - passages[entered.at if entered else 0].bearing_before)
                drafts += self._leave_circle(entered, left, passages, links, float(turn_deg))
                entered = None
            elif passage.kind:
                drafts.append(_Draft(at, passage.kind, passage.modifier, passage.after, passage.turn_deg, passage.exit))
        return drafts

    def _leave_circle(
        self, entered: _Draft | None, left: _Draft, passages: list[_Passage], links: list[int], turn_deg: float
    ) -> list[_Draft]:
        """Say on entering which exit to take, and where it leads. Returns the step for the exit, if it needs one."""
        circle = passages[left.at].before
        radius_m, arms = self._circle_m(self._network.turns.link_edge.item(links[left.at - 1]))
        is_rotary = radius_m > SMALL_CIRCLE_M and circle.name and circle.name != left.street.name
        if entered:
            is_rotary = is_rotary and circle.name != passages[entered.at].before.name
            entered.exit = left.exit
            entered.street = left.street
            if radius_m < SMALL_CIRCLE_M and 3 <= arms <= 4:
                entered.kind = "roundabout turn"
                entered.modifier = "uturn" if abs(turn_deg) > 160 else modifier_of(turn_deg)
                return []
            if is_rotary:
                entered.kind = "rotary"
                entered.rotary_name = circle.name
        left.kind = "exit rotary" if is_rotary else "exit roundabout"
        return [left]

    def _measure_circle(self, start: int) -> tuple[float, int]:
        """The radius of this edge's roundabout, and the streets that meet it, or 0 unless all are two-way."""
        length_m = 0.0
        seen: set[int] = set()
        streets = 0
        is_plain = True
        edge = start
        while edge >= 0 and edge not in seen:
            seen.add(edge)
            length_m += self._network.edges.length_m.item(edge)
            arms = self._junctions.after(edge).arms
            side = [arm for arm in arms if not arm.street.is_roundabout]
            streets += len(side)
            is_plain &= all(arm.edge >= 0 and self._network.edges.twin[arm.edge] >= 0 for arm in side)
            edge = next((arm.edge for arm in arms if arm.may_enter and arm.street.is_roundabout), -1)
        return length_m / (2 * math.pi), streets * (is_plain and edge == start)


_guides: WeakKeyDictionary[RoadNetwork, StepWriter] = WeakKeyDictionary()


def step_writer_of(network: RoadNetwork) -> StepWriter:
    """Made once for each network."""
    if network not in _guides:
        _guides[network] = StepWriter(proxy(network))
    return _guides[network]


def _bearing(east: float, north: float) -> int:
    return round(math.degrees(math.atan2(east, north))) % 360


def _side(passage: _Passage, heading_deg: float, lon_lat: list[float]) -> Modifier | None:
    lon, lat = passage.intersection.location
    east, north = (lon_lat[0] - lon) * math.cos(math.radians(lat)), lon_lat[1] - lat
    if not BESIDE_M[0] <= math.hypot(east, north) * METRES_PER_DEGREE <= BESIDE_M[1]:
        return None
    turn_deg = (_bearing(east, north) - heading_deg + 180) % 360 - 180
    return "straight" if not 45 < abs(turn_deg) < 135 else "right" if turn_deg > 0 else "left"


def _tidied(drafts: list[_Draft], passages: list[_Passage], metres: list[float]) -> list[_Draft]:
    """Join the steps that are one manoeuvre to a driver, and drop those that tell nothing."""
    kept = drafts[:1]
    for index, draft in enumerate(drafts[1:], start=1):
        last = kept[-1]
        if draft.kind == "end of road" and not any(each.is_crossing for each in passages[last.at + 1 : draft.at]):
            draft.kind = "continue" if is_same(last.street, draft.street) else "turn"
        if draft.kind == "new name" and not is_renamed(last.street, draft.street):
            continue
        if draft.kind == "new name":
            until = next((each.at for each in drafts[index + 1 :] if not is_same(each.street, draft.street)), -1)
            if metres[until] - metres[draft.at] < SHORT_NAME_M:
                continue
        if draft.kind in _TURNS and draft.modifier != "straight":
            at = _first_carriageway(draft, last.at, passages, metres)
            if at == last.at and len(kept) > 1 and (last.kind == "new name" or last.modifier == "straight"):
                kept.pop()
                last = kept[-1]
            draft.at = at if at > last.at else draft.at
        if len(kept) > 1 and _join(kept[-2], last, draft, metres[draft.at] - metres[last.at]):
            if last.kind == "new name" and not is_renamed(kept[-2].street, last.street):
                kept.pop()
            continue
        kept.append(draft)
    return kept


_TURNS = ("turn", "continue", "end of road")


def _first_carriageway(turn: _Draft, earliest: int, passages: list[_Passage], metres: list[float]) -> int:
    """A turn onto the far side of a dual carriageway begins where its near side is crossed."""
    for at in range(turn.at - 1, earliest - 1, -1):
        if metres[turn.at] - metres[at] > MEDIAN_M:
            break
        streets = (arm.street for arm in passages[at].oncoming if arm.turn_deg * turn.turn_deg > 0)
        if any(
            is_same(each, turn.street) or each.rank == turn.street.rank < passages[at].after.rank for each in streets
        ):
            return at
    return turn.at


def _join(before: _Draft, first: _Draft, second: _Draft, between_m: float) -> bool:
    """Make `first` stand for both, if they are one manoeuvre."""
    if between_m > ONE_JUNCTION_M or first.kind not in (*_TURNS, "fork") or second.kind not in (*_TURNS, "new name"):
        return False
    if "uturn" in (first.modifier, second.modifier):
        return False
    total_deg = first.turn_deg + second.turn_deg
    if second.kind == "new name" or second.modifier == "straight":
        first.street = second.street
    elif abs(abs(total_deg) - 180) <= 35 and is_same(before.street, second.street):
        first.kind = "continue"
        first.modifier = "uturn"
    elif between_m <= STAGGER_M and abs(total_deg) <= 35:
        first.kind = "new name"
        first.modifier = "straight"
    else:
        return False
    first.street = second.street
    first.turn_deg = total_deg
    return True

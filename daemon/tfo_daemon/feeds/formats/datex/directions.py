"""Which direction of traffic a DATEX II record affects at a place."""

import itertools
import math
from typing import NamedTuple

from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, along, vocabulary
from tfo_daemon.feeds.parsing.geometry import Points, bearing_of, facing

BOTH = vocabulary("both bothWays allDirections")
RELATIVE = vocabulary("aligned opposite")
_COMPASS = vocabulary(
    "northBound northEastBound eastBound southEastBound southBound southWestBound westBound northWestBound"
)
_PAIRS = [
    RELATIVE,
    vocabulary("positive negative"),
    vocabulary("clockwise anticlockwise"),
    vocabulary("innerRing outerRing"),
    vocabulary("inboundTowardsTown outboundFromTown"),
]
_UNSTATED = vocabulary("unknown other")
_KNOWN = BOTH.union(_COMPASS, _UNSTATED, *_PAIRS)
_IN_LOCATIONS = (
    "direction_relative_on_linear_section", "direction_bound_on_linear_section", "direction_on_linear_section",
    "direction_relative_at_point", "direction_bound_at_point", "direction_at_point", "tpeg_direction",
    "tpeg_direction_road", "alert_c_direction_coded", "alert_c_affected_direction",
)  # fmt: skip


class Site(NamedTuple):
    """A point, or a line in the direction of the traffic that it affects, or an area."""

    points: Points
    directions: frozenset[str] = frozenset()  # the location's words for that direction, if it has any
    is_drawn: bool = False  # the shape follows the very carriageway, and does not only mark a road's ends
    follow_road: bool = False
    trim_m: tuple[float, float] | None = None
    bearing_deg: float | None = None  # of a point
    area: Fields | None = None

    @property
    def is_line(self) -> bool:
        return any(point != self.points[0] for point in self.points)

    @property
    def has_direction(self) -> bool:
        return self.is_line or self.bearing_deg is not None

    @property
    def has_unknown_side(self) -> bool:
        """Whether one direction is meant, by a word such as `positive` that the map cannot resolve."""
        return bool(self.directions) and not is_both(self.directions) and not self.has_direction

    def turned_round(self) -> "Site":
        return self._replace(
            points=self.points[::-1],
            trim_m=self.trim_m and (self.trim_m[1], self.trim_m[0]),
            bearing_deg=None if self.bearing_deg is None else (self.bearing_deg + 180) % 360,
        )

    def towards(self, compass: str) -> "Site":
        if self.is_line:
            return self if facing(self.points, compass) == self.points else self.turned_round()
        return self if self.area else self._replace(bearing_deg=bearing_of(compass))

    def fields(self) -> Fields:
        if self.area:
            return {"geometry": self.area}
        both_ways = is_both(self.directions)
        place = along(self.points, both_ways=both_ways)
        if not self.is_line:
            return place if both_ways or self.bearing_deg is None else place | {"bearing_deg": self.bearing_deg}
        if self.follow_road:
            place["follow_road"] = True
        return place | {"trim_m": list(self.trim_m)} if self.trim_m else place


def directions_in(location: Event) -> frozenset[str]:
    found = (holder.choices(name, _KNOWN) for name in _IN_LOCATIONS for holder in location.holders(name))
    return frozenset[str]().union(*found) - _UNSTATED


def compass_of(directions: frozenset[str]) -> str | None:
    return min(directions & _COMPASS, default=None)


def is_both(directions: frozenset[str]) -> bool:
    """Whether the words say so outright, or name two opposite directions."""
    bearings = [math.radians(bearing_of(word) or 0) for word in directions & _COMPASS]
    are_opposed = any(math.cos(one - other) < -0.5 for one, other in itertools.combinations(bearings, 2))
    return bool(directions & BOTH) or are_opposed or any(pair <= directions for pair in _PAIRS)


def for_traffic(site: Site, record: Event, *, both_by_default: bool) -> Site:
    """The site in the directions to which the record's measure applies, which override the location's."""
    wanted = frozenset(record.choices("applicable_for_traffic_direction", _KNOWN)) - _UNSTATED
    if not wanted:
        is_unstated = not site.directions and site.bearing_deg is None
        return site._replace(directions=BOTH) if both_by_default and is_unstated else site
    directed = site._replace(directions=wanted)
    if is_both(wanted) or (wanted <= site.directions and not is_both(site.directions)):
        return directed
    if compass := compass_of(wanted):
        return directed.towards(compass)
    if wanted <= RELATIVE and not site.directions & RELATIVE:
        return directed.turned_round() if "opposite" in wanted else directed
    raise HeldBack(f"the direction {min(wanted)!r} cannot be told from the location")

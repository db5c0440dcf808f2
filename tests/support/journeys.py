"""A profile's trip between two spots of a drawn town."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tests.support.maps import FRAME
from tfo.network.access.profiles import Profile
from tfo.routing.closures.navigator import RouteStatus
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.profile_map import ProfileMap
from tfo.routing.timetable import schedule

# B-M-C is the short way from 1 to 2.
BYPASS = """
    A-1-B---M---C-2-D
        |       |
        E-------F
"""
SHORT, ROUND = "BMC", "BEFC"


class Journey(NamedTuple):
    nodes: str | None  # None if it does not get there
    duration_s: float
    start: str  # the spots nearest to the route's ends
    end: str
    rule: str | None  # that is in the way


def journey(town, origin="1", destination="2", *, at="2027-03-03T12:00", curb=False, default_costs=True, **profile):
    """`at` is by the town's clock. The default is a Wednesday."""
    roads = ProfileMap(town.network, Profile.of(profile), default_costs=default_costs)
    start_s = datetime.fromisoformat(at).replace(tzinfo=ZoneInfo(town.network.time_zone)).timestamp()
    ends = roads.snap_starts(*town.at(origin), 500)[0], roads.snap_stops(*town.at(destination), 500, curb)[0]
    navigator = roads.navigator(start_s)
    found = navigator.navigate(*ends, True, start_s, not curb)
    if found.outcome[0] != RouteStatus.OK:
        (obstacle,) = roads.obstacles(*ends, start_s, True)
        return Journey(None, 0.0, "", "", obstacle and obstacle.rule)
    table = schedule(navigator.metric, found.routes, start_s)
    assert not navigator.blocked(table, found.escape)[0]
    (outline,) = Outliner(town.network).outlines(found.routes)
    start, end = (_nearest_spot(town, *outline.coordinates[index]) for index in (0, -1))
    return Journey(town.letters(outline.node_ids), table.duration_s[0], start, end, None)


def _nearest_spot(town, lon, lat):
    point = complex(*FRAME.to_xy(lat, lon))
    return min(town.spots, key=lambda spot: abs(complex(*town.spots[spot]) - point))

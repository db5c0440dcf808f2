"""A profile: one kind of vehicle, and where its operator lets it drive.

The compiled map keeps facts. `tfo.routing.profile_map.ProfileMap` lays a profile over them. Make one for each
profile and keep it: it shares the hierarchy's order, and any thread may use it.

    roads = ProfileMap(network, profile, zone)      # the zone defaults to the map's own, `network.time_zone`
    navigator = roads.navigator(start_s, timeline=timeline, closed=spans, upcoming=closures_to_come)
    stops, off_m = roads.snap_stops(lat, lon, within_m, curb=curb)
    found = navigator.navigate(origins, stops, either_way, depart_s, either_side=~curb)
    obstacles = roads.obstacles(origins, stops, start_s)      # for the trips whose outcome is not OK

- **Metrics.** `navigator.metric` has the profile's roads, turns and speeds at `start_s`, in seconds from 1970, and
  every search on it keeps to them. Give all profiles the same `timeline`; each slows it as it must. `roads.open_map`
  has nothing closed, and `Metric(network)` is an ordinary car at no particular time.
- **Timed rules** are inside the navigator. `navigate` obeys each at the time that the vehicle gets there.
  `navigator.blocked(table)` finds the routes that meet a closure or break any rule, timed or the profile's own. Give
  it one leg a route, since a private road may only begin or end one. `navigator.has_timed_rules` says that a route
  can become blocked with no incident, and `roads.rules_changed(from_s, to_s)` that one began or ended in between.
- **Stops** from `snap_stops` are never on a motorway, on a ferry or in a tunnel. With `curb`, the place is on the edge
  that has the point at its kerb, and `either_side=False` (also in `Metric.queries`) keeps a route to that edge.
  `roads.snap_starts(lat, lon, within_m)` places origins that no tracker has placed.
- **A route may start or end a little way off**: at a gate, or beside a one-way pocket. Its outcome is still OK.
- **Why not.** `obstacles` gives each trip None or an `Obstacle`, with `rule` (a field of the profile, a word of
  `avoid`, "access" or "hours"), `way_id`, `lat`, `lon` and a sentence, `text`.
- **Cost is not time.** Searches minimise time plus the costs of `routing.costs`. `schedule` gives the time alone.
- **Facts by edge**, in `network.edges`: `name`, `ref` (an index into `network.refs`), `roundabout`, `toll`, `tunnel`,
  `keeps_left` (the driving side), and `road_class`, by which `network.is_link`, `is_motorway` and `is_ferry` go.
  `network.keeps_left` is the side of the map as a whole.
"""

import math
from typing import Any, Literal, get_args

import msgspec
import numpy as np
import shapely
import shapely.geometry

from tfo.errors import InputError
from tfo.network.road_classes import CLASS_INDEX

Access = Literal["taxi", "bus", "delivery", "hov", "car_pool", "4wd"]  # `hov` and `car_pool` are the same
AvoidedRoad = Literal["motorway", "toll", "tunnel", "ferry", "unpaved", "ford"]
AvoidedTurn = Literal["level_crossing", "u_turn", "unprotected_turn"]
Avoid = Literal[AvoidedRoad, AvoidedTurn]

CAR_SIZE = {"height_m": 2.0, "width_m": 1.9, "length_m": 4.8, "weight_t": 2.0}
# Where a profile gives no axle load: the rear axle of a laden two-axle vehicle carries about this share of its
# weight, and no axle of a longer one carries more than the European limit for a driving axle.
AXLE_SHARE, HEAVIEST_AXLE_T = 2 / 3, 11.5
# Each number's least and most. A value beyond them is in another unit.
_RANGES = {
    "height_m": (0.1, 10),
    "width_m": (0.1, 10),
    "length_m": (0.1, 100),
    "weight_t": (0.01, 200),
    "axle_load_t": (0.005, 50),
    "max_speed_kph": (1, 300),
    "max_road_speed_kph": (1, 300),
    "frozen_s": (0, 600),
    "frozen_m": (0, 10_000),
}


class Profile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What is left out is as for an ordinary car."""

    height_m: float | None = None
    width_m: float | None = None
    length_m: float | None = None
    weight_t: float | None = None
    axle_load_t: float | None = None  # on its heaviest axle
    max_speed_kph: float | None = None
    access: tuple[Access, ...] = ()
    area: dict[str, Any] | None = None  # a GeoJSON Polygon or MultiPolygon
    allowed_way_ids: tuple[int, ...] | None = None
    max_road_speed_kph: float | None = None
    avoid: tuple[Avoid, ...] = ()
    frozen_s: float | None = None  # a new route keeps to the old one for this long, and this far
    frozen_m: float | None = None
    road_cost_factors: dict[str, float] | None = None  # by road class, or by a kind of road that `avoid` takes
    turn_costs_s: dict[AvoidedTurn, float] | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and least <= value <= most):
                raise InputError(f"{name} must be from {least:g} to {most:g}, not {value:g}")
        if self.allowed_way_ids is not None and not self.allowed_way_ids:
            raise InputError("allowed_way_ids is empty, which allows no road: use null to allow all")
        if any(abs(way_id) >= 2**63 for way_id in self.allowed_way_ids or ()):
            raise InputError("allowed_way_ids holds a number too large to be a way's id")
        if self.area is not None:
            area_shape(self.area)
        road_kinds = dict.fromkeys([*CLASS_INDEX, *get_args(AvoidedRoad)])
        for kind, factor in (self.road_cost_factors or {}).items():
            if kind not in road_kinds:
                raise InputError(f"road_cost_factors has no road {kind[:40]!r}; the roads are {', '.join(road_kinds)}")
            if not 1 <= factor <= 20:
                raise InputError(f"road_cost_factors.{kind} must be from 1 to 20, not {factor:g}")
        for kind, seconds in (self.turn_costs_s or {}).items():
            if not 0 <= seconds <= 900:
                raise InputError(f"turn_costs_s.{kind} must be from 0 to 900, not {seconds:g}")

    @classmethod
    def of(cls, fields: Any) -> "Profile":
        """From decoded JSON or TOML. Raises `InputError`."""
        try:
            return msgspec.convert(fields, cls)
        except msgspec.ValidationError as error:
            raise InputError(f"not a valid profile: {error}") from error

    def size(self, dimension: str) -> float:
        """One of the keys of `CAR_SIZE`, or "axle_load_t"."""
        if dimension == "axle_load_t":
            return self.axle_load_t or min(AXLE_SHARE * self.size("weight_t"), HEAVIEST_AXLE_T)
        return getattr(self, dimension) or CAR_SIZE[dimension]


def area_shape(area: dict[str, Any]) -> Any:
    """A profile's area as a Shapely geometry in (lon, lat)."""
    if area.get("type") not in ("Polygon", "MultiPolygon"):
        raise InputError("area must be a GeoJSON Polygon or MultiPolygon")
    try:
        shape = shapely.force_2d(shapely.geometry.shape(area))
    except (ValueError, TypeError, LookupError, OverflowError, shapely.errors.ShapelyError) as error:
        raise InputError("the coordinates of area are not those of a polygon") from error
    if not (np.abs(shapely.get_coordinates(shape)) <= (180, 90)).all():
        raise InputError("the coordinates of area must be longitude and latitude, in degrees")
    if not shape.convex_hull.area:
        raise InputError("area encloses nothing: use null to allow the whole map")
    return shape

"""What a DATEX II record closes or slows: which carriageways and lanes, and for which vehicles."""

import re
from typing import NamedTuple

from tfo.files.text import normal_key
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, lanes_left, vocabulary

_ROAD_SHUT = vocabulary(
    "roadClosed roadBlocked closedPermanentlyForTheWinter overnightClosures impossible bridgeSwingInOperation"
)
_CARRIAGEWAY_SHUT = vocabulary(
    "carriagewayClosures carriagewayBlocked doNotUseSpecifiedLanesOrCarriageways turnAroundInOperation"
)
_LANES_SHUT = vocabulary("laneClosures lanesBlocked")
_HINDERED = vocabulary(
    """lanesPartiallyObstructed carriagewayPartiallyObstructed roadPartiallyObstructed singleAlternateLineTraffic
    contraflow intermittentShortTermClosures rollingRoadBlock temporaryTrafficLights trafficBeingManuallyDirected
    convoyService trafficHeld accident"""
)
_HARMLESS = vocabulary(
    """carPoolLaneInOperation clearALaneForEmergencyVehicles clearALaneForSnowploughsAndGrittingVehicles
    hardShoulderRunningInOperation hardShoulderRunningNotInOperation keepToTheLeft keepToTheRight lanesDeviated
    narrowLanes newRoadworksLayout roadCleared rushHourLaneInOperation tidalFlowLaneInOperation
    useOfSpecifiedLanesOrCarriagewaysAllowed useSpecifiedLanesOrCarriageways vehicleStorageInOperation"""
)
_SHUT = _ROAD_SHUT | _CARRIAGEWAY_SHUT | _LANES_SHUT
_SIZE_LIMITS = vocabulary("heightRestrictionInOperation weightRestrictionInOperation")
# For each characteristic of a vehicle, the element that has its value, and our field. They are in metres and tonnes.
_SIZES = {
    "height_characteristic": ("vehicle_height", "max_height_m"),
    "width_characteristic": ("vehicle_width", "max_width_m"),
    "length_characteristic": ("vehicle_length", "max_length_m"),
    "gross_weight_characteristic": ("gross_vehicle_weight", "max_weight_t"),
}
_BELOW_VALUE = {"greater_than": 0.0, "greater_than_or_equal_to": 0.001}  # how far below it the largest admitted is
_ANY_GROUP = {"type", "vehicletype"}
_JUNCTION_BANS = vocabulary("doNotUseEntry doNotUseExit doNotUseIntersectionOrJunction")
# The middle of each range, as shares of the free speed: under 10%, 10 to 25, 25 to 75, and 75 to 90.
_TRAFFIC_SHARES = {"stationary_traffic": 0.05, "queuing_traffic": 0.18, "slow_traffic": 0.5, "heavy_traffic": 0.82}
_CARS = vocabulary("anyVehicle car carOrLightVehicle passengerCar motorVehicle")

_MAIN = vocabulary("mainCarriageway unspecifiedCarriageway roundabout")
_NOT_FOR_CARS = vocabulary("cycleTrack footpath")
_SEPARATE = vocabulary(
    """connectingCarriageway entrySlipRoad exitSlipRoad slipRoads flyover underpass serviceRoad parallelCarriageway
    leftHandFeederRoad rightHandFeederRoad leftHandParallelCarriageway rightHandParallelCarriageway restArea
    serviceArea linkRoad"""
)
_CARRIAGEWAYS = {*_MAIN, *_NOT_FOR_CARS, *_SEPARATE, "opposite_carriageway"}
# A description may name one of those in other words.
_DESCRIBED = {
    "at_rest_area": "rest_area",
    "at_service_area": "service_area",
    "on_connector": "connecting_carriageway",
    "on_link_road": "link_road",
    "in_the_opposite_direction": "opposite_carriageway",
}

_ALL_LANES = "all_lanes_complete_carriageway"
_ROADSIDE = vocabulary(
    "hardShoulder emergencyLane escapeLane verge centralReservation layBy cycleLane busLane busStop setDownArea"
)
_RUNNING = vocabulary(
    """carPoolLane crawlerLane expressLane heavyVehicleLane leftHandTurningLane leftLane localTrafficLane middleLane
    overtakingLane rightHandTurningLane rightLane rushHourLane slowVehicleLane throughTrafficLane tidalFlowLane
    turningLane"""
)
_LANES = {_ALL_LANES, *_ROADSIDE, *_RUNNING, *(f"lane{number}" for number in range(1, 10))}


class Carriageway(NamedTuple):
    """A carriageway that a location names, and the lanes of it that the location names."""

    name: str = "main_carriageway"
    lane_count: int = 0  # the running lanes that it normally has, or 0 if unknown
    running_lanes: int = 0
    has_roadside: bool = False  # a hard shoulder, a cycle lane or the like is named
    has_all_lanes: bool = False

    @property
    def is_opposite(self) -> bool:
        return self.name == "opposite_carriageway"

    @property
    def is_separate(self) -> bool:
        """Whether it lies beside the main road, which the location's points may be on."""
        return self.name in _SEPARATE


def carriageways_of(location: Event) -> list[Carriageway]:
    """The carriageways for cars. Elements that name the same one are taken together."""
    elements = dict[str, list[Event]]()
    for description in location.find("supplementary_positional_description") or [Event({}, None)]:
        words = description.texts("location_descriptor") + description.texts("infrastructure_descriptor")
        main = next((_DESCRIBED[word] for word in map(normal_key, words) if word in _DESCRIBED), "main_carriageway")
        listed = description.objects("carriageway") + description.each("affected_carriageway_and_lanes")
        for element in listed or [description]:
            for name in element.choices("carriageway", _CARRIAGEWAYS) or {"main_carriageway"}:
                elements.setdefault(main if name in _MAIN else name, []).append(element)
    if elements.keys() & _NOT_FOR_CARS:
        location.warn("records about a cycle track or a footpath are not applied to the road")
    return [_carriageway(name, each) for name, each in sorted(elements.items()) if name not in _NOT_FOR_CARS]


def _carriageway(name: str, elements: list[Event]) -> Carriageway:
    usages = set[str]()
    numbers = set[float]()
    for element in elements:
        usages |= element.choices("lane", _LANES)
        for lane in element.objects("lane"):
            usage = lane.choices("lane_usage", _LANES)
            number = lane.number("lane_number")
            if number is None or usage & {_ALL_LANES, *_ROADSIDE}:
                usages |= usage
            elif number < 1:  # Lane 1 is next to the hard shoulder.
                usages.add("hard_shoulder")
            else:
                numbers.add(number)
    if not (usages or numbers) and any(element.flag("footpath") for element in elements):
        raise HeldBack("`footpath` is set, and the record does not say whether the road is affected too")
    numbers |= {int(usage[-1]) for usage in usages if re.fullmatch("lane[1-9]", usage)}
    return Carriageway(
        name,
        lane_count=int(max(element.number("original_number_of_lanes") or 0 for element in elements)),
        running_lanes=max(len(numbers), len(usages & _RUNNING)),  # A number and a name may mean the same lane.
        has_roadside=bool(usages & _ROADSIDE),
        has_all_lanes=_ALL_LANES in usages,
    )


def check_scope(record: Event, location: Event, effect: Fields) -> None:
    """Raises `HeldBack` if the record is only for some traffic, or for some kinds of place within its location."""
    groups = record.each("for_vehicles_with_characteristics_of")
    if groups and effect["kind"] != "size_limit" and not any(map(_covers_every_car, groups)):
        raise HeldBack("the record is only for vehicles of some types, sizes, loads or fuels")
    if traffic := record.texts("applicable_for_traffic_type"):
        raise HeldBack(f"the record is only for {traffic[0][:60]!r}")
    if places := record.texts("places_at_which_applicable") + location.texts("areas_at_which_applicable"):
        raise HeldBack(f"the record holds only {places[0][:60]!r}")


def _covers_every_car(group: Event) -> bool:
    kinds = set(map(normal_key, group.texts("vehicle_type")))
    group.get("type")
    return bool(not kinds or kinds & _CARS) and not group.among(_SIZES) and not group.unused()


def _size_limits(record: Event) -> Fields:
    """The limits of a record that is only for vehicles over some size. Empty for any other record.

    Its groups of vehicles are alternatives, and what one group says must all hold, so each may name only one size.
    """
    limits: Fields = {}
    for group in record.each("for_vehicles_with_characteristics_of"):
        sizes = [(size, *_SIZES[name]) for name in group.among(_SIZES) for size in group.each(name)]
        kinds = set(map(normal_key, group.texts("vehicle_type")))
        if len(sizes) != 1 or (kinds and "any_vehicle" not in kinds) or len(group.values.keys() - _ANY_GROUP) > 1:
            return {}
        ((size, element, name),) = sizes
        value = size.number(element)
        if not value or (below := _BELOW_VALUE.get(size.word("comparison_operator"))) is None:
            return {}
        limits[name] = min(value - below, limits.get(name, value))
    return limits


class Measure:
    """What a record says has happened or been ordered, apart from where."""

    def __init__(self, record: Event) -> None:
        self._record = record
        impact = record.inner("impact")
        self._limits = _size_limits(record)
        self._orders = _orders(record, has_limits=bool(self._limits))
        self._conditions = {
            normal_key((record.text("type") or "").rpartition(":")[2]),
            impact.word("traffic_constriction_type"),
            impact.word("impact_on_traffic"),
            record.word("traffic_constriction_type"),
            record.word("driving_condition_type"),
        }
        self._words = self._orders | self._conditions
        self._capacity_percent = impact.number("capacity_remaining")
        self._open_lanes = impact.number("number_of_operational_lanes")
        self._restricted_lanes = int(impact.number("number_of_lanes_restricted") or 0)
        self._lane_count = int(impact.number("original_number_of_lanes") or 0)
        self._limit_kph = record.number("temporary_speed_limit")
        self._traffic_share = _TRAFFIC_SHARES.get(record.word("abnormal_traffic_type"))

    @property
    def closes_road(self) -> bool:
        """Whether it is about the whole road, and so about both directions unless one is named."""
        return bool(self._words & _ROAD_SHUT)

    @property
    def is_nightly(self) -> bool:
        return "overnight_closures" in self._orders

    @property
    def affects_traffic(self) -> bool:
        has_counts = self._open_lanes is not None or self._restricted_lanes or self._capacity_percent is not None
        has_effect = has_counts or self._words & (_SHUT | _HINDERED) or self._limit_kph or self._traffic_share
        return bool(has_effect) and "road_cleared" not in self._orders

    def effect_on(self, carriageway: Carriageway) -> Fields | None:
        lane_count = self._lane_count or carriageway.lane_count
        is_roadside = carriageway.has_roadside and not (carriageway.running_lanes or carriageway.has_all_lanes)
        if is_roadside and not self._has_lost_lanes(lane_count):
            if self._words & _SHUT:
                self._record.warn("closures of a hard shoulder, a bus lane or the like are not applied to the road")
            return None
        if self._is_impassable(carriageway, lane_count):
            self._check_binding()
            return {"kind": "size_limit", **self._limits} if self._limits else {"kind": "closure"}
        effect: Fields = {"speed_kph": self._limit_kph} if self._limit_kph else {}
        if share := self._speed_share(carriageway, lane_count):
            effect["speed_factor"] = share
        return effect | {"kind": "slowdown"} if effect else None

    def _has_lost_lanes(self, lane_count: int) -> bool:
        """The counts are of running lanes, so they may tell of more than the lanes that the location names."""
        if self._open_lanes is not None and lane_count:
            return self._open_lanes < lane_count
        return self._restricted_lanes > 0

    def _is_impassable(self, carriageway: Carriageway, lane_count: int) -> bool:
        shuts = bool(self._words & _SHUT)
        named_lanes = carriageway.running_lanes
        is_whole = carriageway.has_all_lanes or not (named_lanes or carriageway.has_roadside)
        if self._capacity_percent == 0 or (is_whole and self.closes_road):
            return True
        if self._open_lanes is not None and (self._open_lanes or self._restricted_lanes or lane_count):
            return self._open_lanes == 0
        if shuts and carriageway.has_all_lanes:
            return True
        if lane_count and (closed_lanes := max(named_lanes, self._restricted_lanes)):
            return shuts and closed_lanes >= lane_count
        if self.closes_road and named_lanes == 1:
            raise HeldBack("the road is said to be closed, but the location names one lane of an unknown number")
        return (self.closes_road and named_lanes > 1) or (is_whole and bool(self._words & _CARRIAGEWAY_SHUT))

    def _check_binding(self) -> None:
        if self._record.word("probability_of_occurrence") == "risk_of":
            raise HeldBack("the closure is only a risk (`probabilityOfOccurrence`)")
        is_blocked = self._conditions & _SHUT or self._capacity_percent == 0 or self._open_lanes == 0
        if self._record.word("compliance_option") == "advisory" and not is_blocked:
            raise HeldBack("the closure is only advice (`complianceOption`)")

    def _speed_share(self, carriageway: Carriageway, lane_count: int) -> float | None:
        if self._traffic_share:
            return self._traffic_share
        if self._capacity_percent is not None and self._capacity_percent < 100:
            return max(self._capacity_percent / 100, 0.01)
        if not (self._has_lost_lanes(lane_count) or self._restricted_lanes or self._words & (_SHUT | _HINDERED)):
            return None
        closed_lanes = max(self._restricted_lanes, carriageway.running_lanes)
        open_lanes = int(self._open_lanes or 0) or (lane_count - closed_lanes if closed_lanes else 0)
        return lanes_left(open_lanes, lane_count - open_lanes if lane_count > open_lanes else closed_lanes)


def _orders(record: Event, *, has_limits: bool) -> set[str]:
    """The operator's measures. One that cannot be applied is reported, and the record's impact still counts."""
    for text in record.texts("rerouting_management_type"):
        if normal_key(text) in _JUNCTION_BANS:
            record.hold_back(f"the instruction {text[:60]!r}, which names no road to close")
    managements = record.texts("road_or_carriageway_or_lane_management_type")
    if has_limits:  # The road is closed to the vehicles that the record is for.
        managements = ["roadClosed" if normal_key(text) in _SIZE_LIMITS else text for text in managements]
    for text in managements:
        if normal_key(text) in _SIZE_LIMITS:
            record.hold_back(f"the limit on size or weight {text[:60]!r}, whose vehicles are not given by size alone")
        elif normal_key(text) in _HARMLESS:
            record.warn(f"the lane management {text[:60]!r} by itself neither closes nor slows a road")
        elif normal_key(text) not in _SHUT | _HINDERED:
            record.hold_back(f"`roadOrCarriagewayOrLaneManagementType` {text[:60]!r} is not understood")
    return set(map(normal_key, managements + record.texts("general_network_management_type")))

"""The values of DATEX II that decide which carriageway, direction, section and hours a record is about."""

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import TOWN, datex, gml, pos_list, record
from tests.daemon.feeds.test_datex import ALERT_C, openlr, point, tpeg

DO_NOT_USE = "doNotUseSpecifiedLanesOrCarriageways"


def on(*carriageways, place=None):
    return (place or gml("B3C")) | {"supplementaryPositionalDescription": {"carriageway": list(carriageways)}}


def way(name="mainCarriageway", *lanes, of=None):
    named = [{"laneNumber" if isinstance(lane, int) else "laneUsage": lane} for lane in lanes]
    return {"carriageway": name, "lane": named} | ({"originalNumberOfLanes": of} if of else {})


def main(*lanes, of=None):
    return on(way("mainCarriageway", *lanes, of=of))


def version_2(**fields):
    affected = {"affectedCarriagewayAndLanes": {"carriageway": "mainCarriageway"} | fields}
    return gml("BC", supplementaryPositionalDescription=affected)


def counts(open_lanes, of):
    return {"impact": {"numberOfOperationalLanes": open_lanes, "originalNumberOfLanes": of}}


def element(spots, *, is_drawn=False):
    if is_drawn:
        return {"gmlLineString": {"posList": pos_list(spots)}}
    first, last = ({"referentIdentifier": spot, "pointCoordinates": point(spot)} for spot in spots)
    return {"startPointOfLinearElement": first, "endPointOfLinearElement": last}


def section(spots, start, end, direction="aligned", **options):
    start, end = (each if isinstance(each, dict) else {"distanceAlong": each} for each in (start, end))
    fields = {"linearElement": element(spots, **options), "fromPoint": start, "toPoint": end}
    name = "directionOnLinearSection" if direction.endswith("Bound") else "directionRelativeOnLinearSection"
    return {"linearWithinLinearElement": fields | ({name: direction} if direction else {})}


def along_element(spots, metres, direction, **options):
    fields = {"linearElement": element(spots, **options), "distanceAlongLinearElement": {"distanceAlong": metres}}
    return {"pointAlongLinearElement": fields | {"directionRelativeAtPoint": direction}}


def at(spot, **more):
    return {"pointByCoordinates": {"pointCoordinates": point(spot)}, **more}


@pytest.mark.parametrize(
    ("location", "management", "more", "closed", "kph"),
    [
        (on(way("cycleTrack")), "carriagewayClosures", {}, "", None),
        (on(way("footpath")), "roadClosed", {}, "", None),
        (on(way("footpath")), None, {"temporarySpeedLimit": 10}, "", None),
        (on(way("cycleTrack"), way()), "carriagewayClosures", {}, "BC", None),
        (on(way("oppositeCarriageway")), "roadClosed", {}, "CB", None),
        (on(way("oppositeCarriageway"), way()), "carriagewayClosures", {}, "BC CB", None),
        (on(way("oppositeCarriageway"), way("mainCarriageway", 1)), DO_NOT_USE, {}, "CB", 18),
        (on(way("exitSlipRoad")), "roadClosed", {}, "BC", None),
        (main(1, of=3), DO_NOT_USE, {}, "", 24),
        (main(1, of=3), "roadClosed", {}, "", 24),
        (main(1), DO_NOT_USE, {}, "", 18),
        (main(1, 2, of=2), "laneClosures", {}, "BC", None),
        (main(1, 1, of=2), "laneClosures", {}, "", 18),
        (on(way("mainCarriageway", 1, of=2), way("mainCarriageway", 2)), "laneClosures", {}, "BC", None),
        (main("allLanesCompleteCarriageway"), "laneClosures", {}, "BC", None),
        (main("allLanesCompleteCarriageway"), "contraflow", {}, "", 18),
        (main("hardShoulder", "allLanesCompleteCarriageway"), "carriagewayClosures", {}, "BC", None),
        (main("hardShoulder", 1, 2, of=2), "laneClosures", {}, "BC", None),
        (main("hardShoulder", 1, of=3), "laneClosures", {}, "", 24),
        (main(0, 1, of=2), "laneClosures", {}, "", 18),
        (main("hardShoulder"), "laneClosures", counts(0, 2), "BC", None),
        (main("hardShoulder"), "laneClosures", counts(1, 3), "", 12),
        (main("hardShoulder"), "laneClosures", counts(3, 3), "", None),
        (main("cycleLane"), "roadClosed", {}, "", None),
        (version_2(lane=["lane1", "lane2"]), "laneClosures", {"impact": {"originalNumberOfLanes": 2}}, "BC", None),
        (version_2(lane=["lane1", "verge"]), "laneClosures", {"impact": {"originalNumberOfLanes": 4}}, "", 27),
        (gml("BC"), DO_NOT_USE, {"impact": {"numberOfLanesRestricted": 1, "originalNumberOfLanes": 3}}, "", 24),
        (gml("BC"), None, {"generalNetworkManagementType": "bridgeSwingInOperation"}, "BC CB", None),
        (gml("BC"), None, {"drivingConditionType": "impossible"}, "BC CB", None),
        (gml("BC"), "roadCleared", counts(0, 2), "", None),
        (gml("BC"), "roadClosed", {"applicableForTrafficDirection": ["eastBound", "westBound"]}, "BC CB", None),
        (gml("BC"), "roadClosed", {"applicableForTrafficDirection": "southWestBound"}, "CB", None),
        (gml("BC"), "roadClosed", {"applicableForTrafficDirection": "opposite"}, "CB", None),
        (tpeg("B", "C", "bothWays"), "roadClosed", {"applicableForTrafficDirection": "eastBound"}, "BC", None),
        (at("3"), "roadClosed", {"applicableForTrafficDirection": "westBound"}, "CB", None),
        (gml("BC"), "roadClosed", {"operatorActionStatus": "rejected"}, "", None),
        (gml("BC"), "roadClosed", {"operatorActionStatus": "requested"}, "", None),
        (gml("BC"), "roadClosed", {"operatorActionStatus": "beingTerminated"}, "BC CB", None),
        (gml("BC"), "roadClosed", {"validity": {"validityStatus": "planned"}}, "", None),
    ],
)
def test_what_is_closed_or_slowed(location, management, more, closed, kph):
    city = City().take(datex(record("r", location, management, **more)))
    assert (city.sync.errors, city.snapshot.not_applied) == ([], {})
    assert (city.closed(), city.speeds_kph()) == (set(closed.split()), {"BC": kph} if kph else {})


def past(referent, metres, **more):
    return {"distanceAlong": metres, "fromReferent": {"pointCoordinates": point(referent)}, **more}


@pytest.mark.parametrize(
    ("location", "covered"),
    [
        (section("AC", 250, 300), {"BC": (50, 100)}),
        (section("AC", 250, 300, is_drawn=True), {"BC": (50, 100)}),
        (section("AC", 250, 300, "opposite"), {"CB": (100, 150)}),
        (section("AC", 300, 250, "opposite", is_drawn=True), {"CB": (100, 150)}),
        (section("AC", 250, 300, "westBound"), {"CB": (100, 150)}),
        (section("AC", 250, 300, "both"), {"BC": (50, 100), "CB": (100, 150)}),
        (section("AC", 250, 300, ""), {"BC": (50, 100), "CB": (100, 150)}),
        (section("AC", 250, 999), {"BC": (50, 200)}),
        (section("2E", 170, 210), {"BE": (20, 60)}),  # The road goes round a corner, and is longer than the line.
        (section("AC", *({"percentageDistanceAlong": each} for each in (62.5, 75))), {"BC": (50, 100)}),
        (section("AC", past("B", 50), past("B", 100), is_drawn=True), {"BC": (50, 100)}),
        (
            section(
                "AC", *(past("C", m, towardsReferent=past("A", 0)["fromReferent"]) for m in (150, 100)), is_drawn=True
            ),
            {"BC": (50, 100)},
        ),
        (gml("B3") | section("CA", 100, 200), {"CB": (100, 200)}),
        (along_element("AC", 300, "opposite"), {"CB": (95, 105)}),
        (along_element("AC", 300, "opposite", is_drawn=True), {"CB": (87, 113)}),
        (at("3") | along_element("AC", 300, "aligned"), {"BC": (85, 115)}),
        (
            {"tpegPointLocation": tpeg("A", "C", "eastBound")["tpegLinearLocation"] | {"framedPoint": at("3")}},
            {"BC": (85, 115)},
        ),
        ({"destination": {"pointLocation": at("7")}} | at("3"), {"BC": (85, 115), "CB": (85, 115)}),
        (on(way("oppositeCarriageway"), place={"openlrLinear": openlr("AC", 250, 100)}), {"CB": (100, 150)}),
    ],
)
def test_only_the_section_is_closed(location, covered):
    city = City().take(datex(record("r", location, "roadClosed")))
    spans = city.desk.coordinator.incidents.spans("r")
    found = {edge: (from_m, to_m) for edge, from_m, to_m in zip(spans.edge, spans.from_m, spans.to_m, strict=True)}
    assert found == {TOWN.edge(name): pytest.approx(metres, abs=4) for name, metres in covered.items()}


def test_a_section_of_an_element_that_starts_off_the_map_is_still_only_that_section():
    location = section("AC", 5250, 5300)
    lon, lat = TOWN.lon_lat("A", east=-5000)
    start = {"pointCoordinates": {"latitude": lat, "longitude": lon}}
    location["linearWithinLinearElement"]["linearElement"]["startPointOfLinearElement"] = start
    assert City().take(datex(record("r", location))).closed() == {"BC"}


def valid(status="definedByValidityTimeSpec", **times):
    return {"validity": {"validityStatus": status, "validityTimeSpecification": times}}


def hours(opens, closes):
    return {"recurringTimePeriodOfDay": {"startTimeOfPeriod": opens, "endTimeOfPeriod": closes}}


def days(**fields):
    return {"recurringDayWeekMonthPeriod": fields}


ONE_NIGHT = {"overallStartTime": "2027-06-07T18:00:00+02:00", "overallEndTime": "2027-06-08T07:00:00+02:00"}


@pytest.mark.parametrize(
    ("management", "fields", "closed"),
    [
        ("overnightClosures", valid(), {"06-07T12:00": 0, "06-07T23:00": 1, "06-08T05:30": 1, "06-08T06:30": 0}),
        ("overnightClosures", valid("active"), {"06-07T12:00": 0, "06-07T23:00": 1}),
        ("overnightClosures", valid(validPeriod=hours("23:00:00", "04:00:00")), {"06-07T22:00": 0, "06-07T23:30": 1}),
        ("overnightClosures", valid(**ONE_NIGHT), {"06-07T18:30": 1, "06-08T23:00": 0}),
        (
            "overnightClosures",
            valid(validPeriod=days(applicableDay="monday")),
            {"06-07T12:00": 0, "06-08T02:00": 1, "06-08T23:00": 0},
        ),
        ("roadClosed", valid("active", **ONE_NIGHT), {"05-01T12:00": 1, "06-09T12:00": 0}),
        ("roadClosed", valid("active", validPeriod=hours("23:00:00", "04:00:00")), {"06-07T12:00": 1}),
        ("roadClosed", valid(**ONE_NIGHT) | {"operatorActionStatus": "approved"}, {"06-07T12:00": 0, "06-07T19:00": 1}),
        (
            "roadClosed",
            valid(validPeriod=days(applicableMonth=["june", "july", "december"])),
            {"05-31T23:30": 0, "06-01T00:30": 1, "07-31T23:30": 1, "08-01T00:30": 0, "12-24T12:00": 1},
        ),
        (
            "roadClosed",
            valid(validPeriod=hours("08:00:00", "18:00:00"), exceptionPeriod=days(applicableDay="tuesday")),
            {"06-07T12:00": 1, "06-07T19:00": 0, "06-08T12:00": 0, "06-09T12:00": 1},
        ),
        (
            "roadClosed",
            valid(exceptionPeriod=hours("07:00:00.000", "09:00:00.000") | {"startOfPeriod": "2027-06-08T00:00:00Z"}),
            {"06-07T08:00": 1, "06-08T08:00": 0, "06-08T10:00": 1},
        ),
    ],
)
def test_when_a_record_holds(management, fields, closed):
    city = City().take(datex(record("r", gml("BC"), management, **fields)))
    assert city.closed_at(*(f"2027-{moment}+02:00" for moment in closed)) == list(closed.values())


@pytest.mark.parametrize(
    ("location", "more", "reason"),
    [
        (on(way("_extended")), {}, "`carriageway` '_extended'"),
        (on(way("exitSlipRoad"), place=at("3")), {}, "does not draw the exit slip road"),
        (on(way("serviceRoad"), place=tpeg("B", "C", "eastBound")), {}, "does not draw the service road"),
        (at("3", supplementaryPositionalDescription={"locationDescriptor": "atRestArea"}), {}, "the rest area"),
        (version_2(footpath="true"), {}, "`footpath`"),
        (main("tramLane"), {}, "`laneUsage` 'tramLane'"),
        (main(1), {}, "one lane of an unknown number"),
        (at("3") | ALERT_C, {}, "does not show which"),
        (gml("BC", linearWithinLinearElement={"directionRelativeOnLinearSection": "opposite"}), {}, "`opposite`"),
        (section("AC", 5000, 5100), {}, "beyond the ends"),
        (section("AC", past("B", 50), past("B", 100)), {}, "measured from a referent"),
        (tpeg("B", "C", "uphill"), {}, "`tpegDirection` 'uphill'"),
        (gml("BC"), {"applicableForTrafficDirection": "clockwise"}, "'clockwise'"),
        (gml("BC"), {"applicableForTrafficDirection": "northBound"}, "runs across"),
        (gml("BC"), {"applicableForTrafficType": "throughTraffic"}, "'throughTraffic'"),
        (gml("BC"), {"placesAtWhichApplicable": "onBridges"}, "'onBridges'"),
        (gml("BC"), {"forVehiclesWithCharacteristicsOf": {"vehicleType": "car", "fuelType": "diesel"}}, "vehicles"),
        (gml("BC"), {"complianceOption": "advisory"}, "advice"),
        (gml("BC"), {"probabilityOfOccurrence": "riskOf"}, "a risk"),
        (gml("BC"), {"operatorActionStatus": "approved"}, "has not begun"),
        (gml("BC"), {"operatorActionStatus": "_extended"}, "`operatorActionStatus`"),
        (gml("BC"), valid("_extended"), "`validityStatus`"),
        (gml("BC"), valid(validPeriod=days(applicableDay="monday", applicableWeek="firstWeekOfMonth")), "Week"),
        (gml("BC"), valid(validPeriod={"recurringSpecialDay": {"specialDayType": "publicHoliday"}}), "SpecialDay"),
        (gml("BC"), {"roadOrCarriagewayOrLaneManagementType": "heightRestrictionInOperation"}, "size or weight"),
        (gml("BC"), {"roadOrCarriagewayOrLaneManagementType": "_extended"}, "not understood"),
    ],
)
def test_a_closure_that_is_not_understood_is_held_back_and_named(location, more, reason):
    city = City().take(datex(record("odd", location, "roadClosed", **more), record("plain", gml("DE"))))
    assert (city.closed(), city.speeds_kph(), city.sync.summary()) == ({"DE"}, {}, "1 accepted, 1 held back")
    assert reason in city.sync.warnings[0] and city.sync.warnings[0].endswith("(odd)")

"""DATEX II: its locations, its effects, its periods and its cancellations."""

import pyproj
import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import TOWN, box, datex, gml, line, pos_list, record
from tfo.errors import InputError

ALERT_C = {"alertCLinear": {"alertCLocationTableNumber": "1", "alertCDirection": {"alertCDirectionCoded": "positive"}}}


def point(spot):
    return dict(zip(("latitude", "longitude"), TOWN.at(spot), strict=True))


def openlr(spots, start_m=0, end_m=0, length_m=0, **more):
    path = {"openlrPathAttributes": {"openlrDistanceToNextLRPoint": length_m}}
    return {
        "openlrLocationReferencePoint": [{"openlrCoordinates": point(spot)} | path for spot in spots[:-1]],
        "openlrLastLocationReferencePoint": {"openlrCoordinates": point(spots[-1])},
        "openlrOffsets": {"openlrPositiveOffset": start_m, "openlrNegativeOffset": end_m},
        **more,
    }


def tpeg(start, end, direction):
    ends = {"to": {"pointCoordinates": point(end)}, "from": {"pointCoordinates": point(start)}}
    return {"tpegLinearLocation": {"tpegDirection": direction} | ends}


def projected(spots):
    to_metres = pyproj.Transformer.from_crs(4326, 25833)
    return " ".join("{} {}".format(*to_metres.transform(lat, lon)) for lon, lat in line(spots))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("location", "closed"),
    [
        (gml("B3C"), "BC"),
        (gml("B3C", linearWithinLinearElement={"directionRelativeOnLinearSection": "both"}), "BC CB"),
        ({"linearExtension": {"linearExtended": gml("CB")}}, "CB"),
        ({"gmlLineString": {"@srsName": "EPSG:25833", "posList": projected("BC")}}, "BC"),
        ({"gmlLineString": {"@srsDimension": 3, "posList": f"{pos_list('B')} 90 {pos_list('C')} 95"}}, "BC"),
        (tpeg("2", "E", "southEastBound"), "AB BE"),
        (tpeg("2", "E", "bothWays"), "AB BA BE EB"),
        ({"linearByCoordinates": {"start": point("2"), "intermediate": point("E"), "end": point("F")}}, "AB BE EF"),
        ({"openlrLinear": {"firstDirection": openlr("AC")}}, "AB BC"),
        ({"openlrLinear": {"firstDirection": openlr("ABEF", 250, 210)}}, "BE"),
        ({"openlrLinear": {"firstDirection": openlr("AC", 250), "oppositeDirection": openlr("CA", 0, 250)}}, "BC CB"),
        ({"openlrPointLocationReference": openlr("AC", 190, 0, 410, openlrOrientation="withLineDirection")}, "AB"),
        ({"openlrPointLocationReference": openlr("AC", 300, 0, 400, openlrOrientation="againstLineDirection")}, "CB"),
        ({"openlrPointLocationReference": openlr("AC", 300, 0, 400, openlrOrientation="both")}, "BC CB"),
        ({"pointByCoordinates": {"pointCoordinates": point("3")}}, "BC CB"),
        ({"pointByCoordinates": {"bearing": 265, "pointCoordinates": point("3")}}, "CB"),
        ({"locationContainedInItinerary": [{"location": each} for each in (gml("BC"), ALERT_C, gml("DE"))]}, "BC DE"),
        ({"gmlMultiPolygon": {"gmlPolygon": {"exterior": {"posList": pos_list(box("3")["coordinates"][0])}}}}, "BC CB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_location_is_placed(version, location, closed):
    city = City().take(datex(record("r", location, version=version), version=version))
    assert (city.snapshot.format, city.sync.errors, city.closed()) == ("DATEX II", [], set(closed.split()))


def lanes(*names):
    return gml("BC", supplementaryPositionalDescription={"carriageway": {"lane": [{"laneUsage": n} for n in names]}})


@pytest.mark.parametrize(
    ("event", "closed", "kph"),
    [
        (record("r", gml("BC"), "roadClosed"), "BC CB", None),
        (record("r", gml("BC"), None, impact={"trafficConstrictionType": "carriagewayBlocked"}), "BC", None),
        (record("r", gml("BC"), None, impact={"numberOfOperationalLanes": 0, "originalNumberOfLanes": 2}), "BC", None),
        (
            record("r", gml("BC"), "laneClosures", impact={"numberOfLanesRestricted": 2, "originalNumberOfLanes": 3}),
            "",
            12,
        ),
        (record("r", gml("BC"), None, impact={"capacityRemaining": 25}), "", 9),
        (record("r", gml("BC"), None, temporarySpeedLimit="20.0"), "", 20),
        (record("r", gml("BC"), None, abnormalTrafficType="slowTraffic"), "", 18),
        (record("r", lanes("lane1"), "doNotUseSpecifiedLanesOrCarriageways"), "", 18),
        (record("r", lanes("hardShoulder"), "laneClosures"), "", None),
        (record("r", gml("BC"), None, reroutingManagementType="followDiversionSigns"), "", None),
        (record("r", gml("BC"), forVehiclesWithCharacteristicsOf={"vehicleType": "anyVehicle"}), "BC", None),
        (record("r", gml("BC"), forVehiclesWithCharacteristicsOf={"vehicleType": "lorry"}), "", None),
        (
            record("r", gml("BC"), forVehiclesWithCharacteristicsOf={"heightCharacteristic": {"vehicleHeight": 4}}),
            "",
            None,
        ),
    ],
)
def test_what_a_record_does(event, closed, kph):
    city = City().take(datex(event))
    assert (city.sync.errors, city.closed(), city.speeds_kph()) == ([], set(closed.split()), {"BC": kph} if kph else {})


def test_alert_c_alone_is_counted_and_reported():
    city = City().take(datex(record("coded", ALERT_C), record("drawn", gml("BC"))))
    assert city.sync.summary() == "1 accepted, 1 that cannot be placed"
    assert city.sync.errors == ["record 1 (coded): its location has ALERT-C codes, and cannot be placed"]


def test_recurring_periods_are_local_and_have_exceptions():
    times = {
        "overallStartTime": "2027-06-01T00:00:00Z",
        "overallEndTime": "2027-06-25T00:00:00Z",
        "validPeriod": {
            "recurringTimePeriodOfDay": {"startTimeOfPeriod": "22:00:00", "endTimeOfPeriod": "05:00:00"},
            "recurringDayWeekMonthPeriod": {"applicableDay": ["monday", "tuesday"]},
        },
        "exceptionPeriod": {"startOfPeriod": "2027-06-14T00:00:00Z", "endOfPeriod": "2027-06-17T00:00:00Z"},
    }
    city = City().take(datex(record("r", gml("BC"), validity={"validityTimeSpecification": times})))
    days = "07T19:30", "07T20:30", "09T02:30", "09T20:30", "14T20:30", "21T20:30", "28T20:30"  # The 7th is a Monday.
    assert city.closed_at(*(f"2027-06-{day}Z" for day in days)) == [False, True, True, False, False, True, False]


@pytest.mark.parametrize(
    ("validity", "closed"), [({}, False), ({"overrunning": "true"}, True), ({"validityStatus": "active"}, True)]
)
def test_works_may_outlast_their_end(validity, closed):
    validity = validity | {"validityTimeSpecification": {"overallEndTime": "2026-12-01T00:00:00Z"}}
    assert bool(City().take(datex(record("r", gml("BC"), validity=validity))).closed()) == closed


CANCELLED = {"management": {"lifeCycleManagement": {"cancel": "true"}}}
CLOSED = {
    "informationManagedResourceList": {"elementReference": {"managementStatus": "closed", "reference": {"@id": "s0"}}}
}


@pytest.mark.parametrize(
    "later",
    [
        datex(record("r", gml("BC")) | CANCELLED),
        datex(record("r", gml("BC"), validity={"validityStatus": "suspended"})),
        datex(record("r", gml("BC")), status="technicalExercise"),
        datex(record("r", gml("BC")), informationManagement=CLOSED),
        datex(),
    ],
    ids=["cancelled", "suspended", "exercise", "closed", "gone"],
)
def test_a_record_that_is_withdrawn_reopens_all_its_parts(later):
    city = City().take(datex(record("r", {"locationContainedInGroup": [gml("BC"), gml("DE")]})))
    assert (city.closed(), city.take(later).closed()) == ({"BC", "DE"}, set())


def test_an_update_clears_only_what_it_cancels_and_a_fault_keeps_every_part():
    city = City().take(datex(record("a", {"locationContainedInGroup": [gml("BC"), gml("DE")]}), record("b", gml("EF"))))
    update = datex(record("b", gml("EF")) | CANCELLED, exchange={"updateMethod": "singleElementUpdate"})
    assert city.take(update).closed() == {"BC", "DE"}
    assert city.take(datex(record("a", ALERT_C))).closed() == {"BC", "DE"}


def test_another_kind_of_publication_is_no_empty_snapshot():
    with pytest.raises(InputError, match="not a SituationPublication"):
        City().take(datex().replace(b"SituationPublication", b"MeasuredDataPublication"))

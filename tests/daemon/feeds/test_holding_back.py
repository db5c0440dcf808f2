"""What is not understood closes no road and is reported, in the formats other than DATEX II."""

import json

import pytest

from tests.daemon.feeds import samples
from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import box, cifs_event, cifs_xml, feature, geojson, road_event, work_zone, wzdx
from tfo.errors import InputError

CLOSED = {"state": "CLOSED", "direction": "BOTH"}


def zone(impact="all-lanes-closed", **more):
    return wzdx(work_zone("odd", "BC", impact, **more))


def lanes(**statuses):
    return [{"type": kind.replace("_", "-"), "status": status} for kind, status in statuses.items()]


def roads(*each, spots="BC", **more):
    return samples.open511(road_event("odd", spots, *each, **more))


def rule(of_policy=None, **more):
    return samples.mds(samples.policy("odd", samples.rule("g", **more), **of_policy or {}), g=box("3"))


def row(title, cell):
    return f"id,kind,street,{title}\nodd,closure,Mill Lane,{cell}\n".encode()


HELD = [
    (zone("all-lanes-open", restrictions=["reduced-height"]), "'reduced-height', which has no `value`"),
    (zone("all-lanes-open", restrictions=[{"type": "reduced-width", "value": 9, "unit": "tons"}]), "known `unit`"),
    (zone("all-lanes-open", restrictions=[{"type": "axle-load-limit", "value": 9, "unit": "tons"}]), "axle-load"),
    (zone(None, core={"event_type": "restriction"}, restrictions=[{"type": "no-trucks"}]), "'no-trucks'"),
    (zone(lanes=lanes(sidewalk="closed")), "its `lanes` do not"),
    (zone(lanes=lanes(general="open", bike_lane="closed")), "its `lanes` do not"),
    (zone(work_zone_type="planned-moving-area"), "moves"),
    (zone(event_status="planned"), "still `planned`"),
    (zone(event_status="postponed"), "'postponed'"),
    (zone(core={"event_type": "parade"}), "'parade'"),
    (zone(core={"direction": "uphill"}), "'uphill'"),
    (zone("most-lanes-closed"), "'most-lanes-closed'"),
    (roads(CLOSED | {"direction": "INBOUND"}), "'INBOUND'"),
    (roads(CLOSED | {"direction": "N"}), "runs across"),
    (roads(CLOSED | {"lanes_open": 1}), "`lanes_open`"),
    (roads(CLOSED | {"impacted_systems": ["TRAM"]}), "'TRAM'"),
    (roads(CLOSED | {"name": "Ramp"}, {"name": "Highway", "state": "ALL_LANES_OPEN"}), "several roads"),
    (roads({"restrictions": [{"restriction_type": "WEIGHT", "value": 3}]}), "'WEIGHT'"),
    (roads(status="DRAFT"), "'DRAFT'"),
    (roads(certainty="POSSIBLE"), "POSSIBLE"),
    (roads(schedule={"weekends": True}), "`weekends`"),
    (rule(vehicle_types=["truck", "bus"]), "bus, truck"),
    (rule({"mode_id": "drones"}), "'drones'"),
    (rule({"provider_ids": ["theirs"]}), "`feed_provider_id`"),
    (rule(propulsion_types=["combustion"]), "combustion"),
    (rule(accessibility_options=["wheelchair_accessible"]), "accessibility_options"),
    (rule(states={"stopped": []}), "no vehicle may stop"),
    (rule(rule_type="time", maximum=20), "the time in a zone"),
    (samples.mds(samples.policy("odd", samples.rule("g", maximum=500)), g=box("3", 9000, 9000)), "service area"),
    (rule(rate_amount=100), "a fee"),
    (rule(rule_type="noise"), "'noise'"),
    (cifs_xml(cifs_event("odd", "BC", direction="NORTH")), "'NORTH'"),
    (cifs_xml(cifs_event("odd", "3")), "single point"),
    (cifs_xml(cifs_event("odd", "BC", schedule={"weekdays": "07:00-09:00"})), "`weekdays`"),
    (cifs_xml(cifs_event("odd", "BC", lanes={"lane": lanes(LANE="OPEN", SHOULDER="CLOSED")})), "only some lanes"),
    (samples.waze(jams=[samples.jam("odd", "BC", 9)]), "`level` 9"),
    (geojson(feature("BC", id="odd", status="planned")), "'planned'"),
    (geojson(feature("BC", id="odd", direction="north")), "'north'"),
    (geojson(feature("BC", id="odd", maxheight=3.5)), "`max_height`"),
    (geojson(feature("BC", id="odd", speed_mph="slow")), "`speed_mph`"),
    (geojson(feature("BC", id="odd", profiles=7)), "`profiles`"),
    (row("Vehicles", "HGV"), "`vehicles`"),
    (row("Max height (ft)", "12"), "`max_height_ft`"),
    (row("Road classes", "residential"), "`road_classes`"),
    (geojson(feature("BC", id="odd", max_vehicles=30)), "`max_vehicles`"),
    (geojson(feature("BC", id="odd", kind="no_through", vehicles="HGV")), "the no_through is narrowed"),
]


@pytest.mark.parametrize(("data", "reason"), HELD, ids=[reason for _, reason in HELD])
def test_an_event_is_held_back_and_named(data, reason):
    city = City().take(data)
    assert (city.closed(), city.speeds_kph(), city.sync.summary(), city.sync.errors) == (set(), {}, "1 held back", [])
    assert reason in city.sync.warnings[0] and city.sync.warnings[0].endswith("(odd)")


@pytest.mark.parametrize(
    ("data", "closed"),
    [
        (zone(restrictions=[{"type": "no-parking"}]), "BC"),
        (zone("unknown", lanes=lanes(exit_ramp="closed", shoulder="open")), "BC"),
        (zone("some-lanes-closed", lanes=lanes(general="open", shoulder="closed")), ""),
        (zone(event_status="pending"), "BC"),
        (roads(CLOSED | {"direction": "SW"}), "CB"),
        (roads(CLOSED | {"direction": "Eastbound and Westbound"}), "BC CB"),
        (roads(CLOSED | {"name": "Mill Lane"}, geography=box("B", 900, 900)), "DE ED"),
        (rule({"mode_id": None}), ""),
        (rule({"mode_id": "delivery-robots"}), ""),
        (rule({"mode_id": None}, vehicle_types=["car"]), "BC CB"),
        (rule({"mode_id": "car-share"}), "BC CB"),
        (rule(states=["available"]), ""),
        (rule(maximum=1, inclusive_maximum=False), "BC CB"),
        (samples.waze([samples.alert("a", "3") | {"roadType": 10}]), ""),
        (geojson(feature("BC", status="Cancelled")), ""),
        (row("Vehicles", "All"), "DE ED"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_understood_is_not_held_back(data, closed):
    city = City().take(data)
    assert (city.closed(), city.speeds_kph()) == (set(closed.split()), {})
    assert (city.snapshot.not_applied, city.sync.errors) == ({}, [])


def test_the_rest_of_an_event_applies_beside_a_limit_that_does_not():
    narrow = {"type": "general", "status": "open", "restrictions": [{"type": "reduced-width"}]}
    city = City().take(zone("some-lanes-closed", lanes=[narrow, *lanes(general="closed")]))
    assert (city.speeds_kph(), city.sync.summary()) == ({"BC": 18}, "1 accepted")
    assert city.sync.warnings[0] == (
        "held back and not applied: the restriction 'reduced-width', which has no `value` in a known `unit` (odd)"
    )


def test_a_closure_that_is_held_back_later_is_lifted():
    city = City().take(zone())
    assert city.take(zone(work_zone_type="planned-moving-area")).sync.summary() == "1 held back, 1 cleared"


def test_planned_work_holds_from_a_start_that_was_still_to_come():
    feed = json.loads(zone(event_status="planned", start_date="2027-06-01T00:00:00Z"))
    feed["feed_info"]["update_date"] = "2027-01-01T00:00:00Z"
    assert City().take(json.dumps(feed).encode()).closed_at("2027-05-31T00:00Z", "2027-06-02T00:00Z") == [False, True]


def test_a_policy_for_our_provider_applies():
    assert City().take(rule({"provider_ids": ["theirs", "OURS"]}), provider_id="ours").closed() == {"BC", "CB"}


def test_a_publishers_own_words_can_be_translated():
    data = geojson(feature("BC", status="Käynnissä", direction="ambos"), feature("DE", status="Tuleva"))
    assert City().take(data, columns=["active=käynnissä", "both=ambos"]).closed() == {"BC", "CB"}


@pytest.mark.parametrize(
    "text",
    [
        '{"events": null}',
        '{"type": "FeatureCollection", "features": null}',
        '{"incidents": null}',
        '{"incidents": {"incident": null}}',
        '{"data": {"policies": null}}',
        '{"alerts": null, "jams": null}',
        '{"jams": null}',
    ],
)
def test_null_is_not_an_empty_feed(text):
    with pytest.raises(InputError, match="is null instead of a list"):
        City().take(text.encode())


@pytest.mark.parametrize("text", ['{"alerts": [], "jams": null}', '{"events": [], "errors": ["timeout"]}'])
def test_a_feed_that_is_partly_missing_clears_nothing(text):
    city = City().take(zone()).take(text.encode())
    assert city.closed() == {"BC"} and "missing events are not cleared" in city.sync.warnings[0]

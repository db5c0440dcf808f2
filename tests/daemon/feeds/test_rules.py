"""The fleet's own rules, as feeds and files give them."""

import json

import msgspec
import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import (
    box,
    datex,
    feature,
    geojson,
    gml,
    line,
    mds,
    policy,
    record,
    rule,
    work_zone,
    wzdx,
)

RULE_FIELDS = (
    "kind", "max_height_m", "max_width_m", "max_length_m", "max_weight_t", "max_vehicles", "per_s", "cost_factor",
    "road_classes", "profiles",
)  # fmt: skip
LOCAL = {"type": "local-access-only"}
STOPPED = {"stopped": []}


def held(data, **options):
    """The rule fields of what the daemon holds after it has taken the feed."""
    city = City().take(data, **options)
    assert (city.sync.errors, city.snapshot.not_applied) == ([], {})
    views = msgspec.to_builtins(city.desk.coordinator.incidents.views(city.desk.now_s))
    return [{name: view[name] for name in RULE_FIELDS if name in view} for view in views]


def limit(kind, value, unit="feet"):
    return {"type": kind, "value": value, "unit": unit}


def lane(*restrictions, status="open", kind="general"):
    return {"type": kind, "status": status, "restrictions": restrictions}


def size(**limits):
    return {"kind": "size_limit", **{f"max_{name}": pytest.approx(most, abs=1e-4) for name, most in limits.items()}}


LOW, NARROW = limit("reduced-height", 10), limit("reduced-width", 100, "inches")
SLOW, NO_THROUGH = {"kind": "slowdown"}, {"kind": "no_through"}
VERSION_3 = {"restriction_type": "reduced-height", "restriction_value": 10, "restriction_units": "feet"}


@pytest.mark.parametrize(
    ("impact", "facts", "expected"),
    [
        ("all-lanes-open", {"restrictions": [LOW, NARROW]}, [size(height_m=3.048, width_m=2.54)]),
        ("all-lanes-open", {"restrictions": [limit("reduced-length", 1200, "centimeters")]}, [size(length_m=12)]),
        ("all-lanes-open", {"restrictions": [limit("reduced-weight", 10, "tons")]}, [size(weight_t=9.0718)]),
        (
            None,
            {"restrictions": [limit("gross-weight-limit", 8000, "pounds"), limit("reduced-weight", 9000, "kilograms")]},
            [size(weight_t=3.6287)],
        ),
        ("all-lanes-open", {"lanes": [lane(LOW), lane()]}, []),
        ("all-lanes-open", {"lanes": [lane(LOW), lane(limit("reduced-height", 20))]}, [size(height_m=6.096)]),
        ("all-lanes-open", {"lanes": [lane(LOW), lane(NARROW)]}, [size(width_m=2.54)]),
        ("all-lanes-open", {"lanes": [lane(LOW), lane(kind="shoulder")]}, [size(height_m=3.048)]),
        ("some-lanes-closed", {"lanes": [lane(LOW), lane(status="closed")]}, [SLOW, size(height_m=3.048)]),
        (
            "all-lanes-open",
            {"restrictions": [LOW], "lanes": [lane(limit("reduced-height", 20))]},
            [size(height_m=3.048)],
        ),
        ("all-lanes-open", {"restrictions": ["reduced-height"], "lanes": [lane(VERSION_3)]}, [size(height_m=3.048)]),
        ("all-lanes-closed", {"restrictions": [LOW]}, [{"kind": "closure"}]),
        ("all-lanes-open", {"restrictions": [LOCAL]}, [NO_THROUGH]),
        ("all-lanes-closed", {"restrictions": ["local-access-only"]}, [NO_THROUGH]),
        ("all-lanes-closed", {"restrictions": [LOCAL, LOW]}, [NO_THROUGH, size(height_m=3.048)]),
        ("all-lanes-open", {"lanes": [lane(LOCAL), lane(LOCAL)]}, [NO_THROUGH]),
        ("all-lanes-open", {"lanes": [lane(LOCAL), lane()]}, []),
    ],
)
def test_wzdx_restrictions(impact, facts, expected):
    assert held(wzdx(work_zone("w", "BC", impact, **facts))) == expected


def test_a_closure_that_becomes_one_for_through_traffic_is_replaced():
    city = City().take(wzdx(work_zone("w", "BC")))
    city.take(wzdx(work_zone("w", "BC", restrictions=[LOCAL])))
    assert (city.closed(), [(each.kind, each.allow_emergency) for each in city.sent]) == (set(), [("no_through", True)])


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ([rule("square", maximum=5)], [{"kind": "cap", "max_vehicles": 5, "per_s": 60}]),
        # A diagonal of 1,131 m takes 4.5 minutes.
        ([rule("town", maximum=5, inclusive_maximum=False)], [{"kind": "cap", "max_vehicles": 4, "per_s": 300}]),
        ([rule("square", maximum=5, states={})], [{"kind": "cap", "max_vehicles": 5, "per_s": 60}]),
        ([rule("square", maximum=4, states=STOPPED)], [{"kind": "stop_capacity", "max_vehicles": 4}]),
        ([rule("square", maximum=4, states={"available": []})], []),
        ([rule("town", maximum=None, states=STOPPED), rule("square")], [{"kind": "closure"}]),
        (
            [rule("town", maximum=None), rule("square", maximum=4, states=STOPPED)],
            [{"kind": "stop_capacity", "max_vehicles": 4}],
        ),
        ([rule("town", maximum=None, states=STOPPED), rule("square", maximum=4, states=STOPPED)], []),
    ],
)
def test_mds_counts(rules, expected):
    assert held(mds(policy("p", *rules), square=box("3"), town=box("B", 400, 400))) == expected


def test_a_count_over_a_zone_that_is_no_shape_spoils_only_its_policy():
    zones = {"bad": {"type": "Polygon", "coordinates": [["x"]]}, "square": box("3")}
    city = City().take(mds(policy("p", rule("bad", maximum=5)), policy("q", rule("square", maximum=5)), **zones))
    assert city.sync.summary() == "1 accepted, 1 refused"


def over(name, element, value, operator="greaterThan"):
    return {f"{name}Characteristic": {"comparisonOperator": operator, element: value}}


TALL = over("height", "vehicleHeight", 3.5)
HEAVY = over("grossWeight", "grossVehicleWeight", 7.5, "greaterThanOrEqualTo")


@pytest.mark.parametrize(
    ("management", "vehicles", "expected"),
    [
        ("heightRestrictionInOperation", TALL, size(height_m=3.5)),
        ("roadClosed", [TALL, HEAVY | {"vehicleType": "anyVehicle"}], size(height_m=3.5, weight_t=7.499)),
        ("roadClosed", TALL | HEAVY, None),
        ("roadClosed", TALL | {"vehicleType": "lorry"}, None),
        ("roadClosed", TALL | {"fuelType": "diesel"}, None),
        ("heightRestrictionInOperation", over("height", "vehicleHeight", 3.5, "lessThan"), None),
        ("laneClosures", TALL, None),
    ],
)
def test_datex_records_for_vehicles_over_a_size(management, vehicles, expected):
    data = datex(record("r", gml("BC"), management, forVehiclesWithCharacteristicsOf=vehicles))
    if expected:
        assert held(data) == [expected]
    else:
        assert City().take(data).sync.summary() == "1 held back"


RULES = [
    {"kind": "avoid", "cost_factor": 2.5, "road_classes": ["residential", "living_street"], "profiles": ["default"]},
    {"kind": "no_through"},
    {"kind": "size_limit", "max_height_m": 3.5, "max_width_m": 2, "max_length_m": 9, "max_weight_t": 7.5},
    {"kind": "cap", "max_vehicles": 0, "per_s": 300},
    {"kind": "stop_capacity", "max_vehicles": 4},
]


def as_sheet(fields):
    cells = [";".join(value) if isinstance(value, list) else str(value) for value in fields.values()]
    return f"id,street,{','.join(fields)}\nr,Mill Lane,{','.join(cells)}\n".encode()


def as_json(fields):
    return json.dumps({"incident_id": "r", "street": "Mill Lane"} | fields).encode()


def as_geojson(fields):
    return geojson(feature("DE", **fields))


@pytest.mark.parametrize("fields", RULES, ids=lambda fields: fields["kind"])
@pytest.mark.parametrize("write", [as_sheet, as_json, as_geojson])
def test_our_own_formats_carry_every_field(write, fields):
    assert held(write(fields)) == [fields]
    assert City().take(write(fields)).sync.warnings == []


def test_a_turn_ban_and_a_rule_with_only_road_classes():
    turn = {"type": "LineString", "coordinates": line("5BE")}
    records = [
        {"id": "a", "kind": "turn_ban", "geometry": turn},
        {"id": "b", "kind": "avoid", "road_classes": "Residential"},
    ]
    expected = [{"kind": "turn_ban"}, {"kind": "avoid", "road_classes": ["residential"]}]
    assert held(json.dumps(records).encode()) == expected


def test_a_sheet_in_its_own_words_and_units():
    sheet = "Street;Type;Max height (ft);Max weight (kg);Limit;Per (min)\n"
    sheet += "Mill Lane;Bridge;10;3500;;\nHlavná;Quota;;;30;1,5\n"
    columns = ["street=Street", "kind=Type", "size_limit=Bridge", "cap=Quota", "max_vehicles=Limit"]
    found = sorted(held(sheet.encode(), columns=columns), key=lambda fields: fields["kind"])
    assert found == [{"kind": "cap", "max_vehicles": 30, "per_s": 90}, size(height_m=3.048, weight_t=3.5)]


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "size_limit", "max_width_m": 2, "max_height_m": "low"},
        {"kind": "size_limit", "max_height_m": -1},
        {"kind": "cap", "max_vehicles": 2.5},
        {"kind": "avoid", "road_classes": ["alley"]},
    ],
)
def test_a_rule_with_a_bad_value_is_refused_by_that_name(fields):
    city = City().take(as_sheet(fields))
    assert city.sync.summary() == "1 refused" and list(fields)[-1] in city.sync.errors[0]

"""The town of these tests, and the messages about it."""

import time

from tests.support.maps import draw

TOWN = draw("""
    X1--A---3---B--9Y
        |       |
        C---5---D
""")
DIRECT, DETOUR, SOUTHWARD = "AB", "ACDB", "AC"


def position(vehicle_id, to="9", **fields):
    """At 1, heading east."""
    lat, lon = TOWN.at("1")
    trip = {"destination": dict(zip(("lat", "lon"), TOWN.at(to), strict=True))} if to else {}
    return {"vehicle_id": vehicle_id, "time": time.time(), "lat": lat, "lon": lon, "heading_deg": 90} | trip | fields


def closure(incident_id, **fields):
    """Of the direct road."""
    return {"incident_id": incident_id, "kind": "closure", "osm_way_ids": [TOWN.way_id("AB")]} | fields


def clearing(incident_id, **fields):
    return {"incident_id": incident_id, "status": "cleared"} | fields


def letters(assignment):
    return assignment and TOWN.letters(assignment["osm_node_ids"])

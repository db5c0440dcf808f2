"""One town, and incidents on it in each format."""

import json

from tests.support.maps import draw

TOWN = draw(
    """
    X1--A-2---5-B---3---C--9Y
        |       |       |
        |       |       |
        D---7---E---4---F
    """,
    ways={"BC": {"name": "Hlavná"}, "DE": {"name": "Mill Lane"}},
)
FAR_AWAY = [[-93.6, 41.6], [-93.6, 41.61]]


def line(spots):
    """Drawn 8 m off the road, as a publisher's map would have it."""
    return [TOWN.lon_lat(spot, north=8) for spot in spots] if isinstance(spots, str) else spots


def work_zone(name, spots, impact="all-lanes-closed", *, shape="LineString", core=None, **properties):
    core = {"event_type": "work-zone", "direction": "eastbound", "description": "Resurfacing"} | (core or {})
    times = {"start_date": "2020-01-01T00:00:00Z", "end_date": "2099-01-01T00:00:00Z"}
    properties = {"core_details": core, "vehicle_impact": impact, **times, **properties}
    return {
        "id": name,
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": shape, "coordinates": line(spots)},
    }


def wzdx(*features):
    return json.dumps({"feed_info": {"version": "4.2"}, "type": "FeatureCollection", "features": features}).encode()


def cifs_event(name, spots, kind="ROAD_CLOSED", direction="ONE_DIRECTION", **more):
    polyline = " ".join(f"{lat} {lon}" for lon, lat in line(spots))
    return {"id": name, "type": kind, "polyline": polyline, "direction": direction, **more}


def cifs_json(*events):
    return json.dumps({"incidents": events}).encode()


def cifs_xml(*events):
    def elements(fields):
        return "".join(
            f"<{key}>{elements(item) if isinstance(item, dict) else item}</{key}>"
            for key, value in fields.items()
            for item in (value if isinstance(value, list) else [value])
            if key != "id"
        )

    body = "".join(f'<incident id="{event["id"]}">{elements(event)}</incident>' for event in events)
    return f'<?xml version="1.0"?>\n<incidents>{body}</incidents>'.encode()


def jam(number, spots, level, **more):
    return {"uuid": number, "level": level, "line": [{"x": x, "y": y} for x, y in line(spots)], **more}


def alert(name, spot, kind="ROAD_CLOSED"):
    return {"uuid": name, "type": kind, "location": dict(zip("xy", TOWN.lon_lat(spot), strict=True)), "pubMillis": 1}


def waze(alerts=(), jams=()):
    return json.dumps({"alerts": alerts, "jams": jams}).encode()


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def feature(spots, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": "LineString", "coordinates": line(spots)}}


def xml(name, content):
    """A key that begins with @ is an attribute, and a list is repeated elements."""
    if isinstance(content, list):
        return "".join(xml(name, each) for each in content)
    if not isinstance(content, dict):
        return f"<{name}>{content}</{name}>"
    attributes = "".join(f' {key[1:]}="{value}"' for key, value in content.items() if key[0] == "@")
    inner = "".join(xml(key, value) for key, value in content.items() if key[0] != "@")
    return f"<{name}{attributes}>{inner}</{name}>\n"


def pos_list(spots):
    return " ".join(f"{lat} {lon}" for lon, lat in line(spots))


def gml(spots, **more):
    return {"gmlLineString": {"@srsName": "WGS 84", "posList": pos_list(spots)}, **more}


def record(name, location, management="carriagewayClosures", *, version=3, **more):
    return {
        "@id": name,
        "@xsi:type": "sit:RoadOrCarriagewayOrLaneManagement",
        "locationReference" if version == 3 else "groupOfLocations": location,
        **({"roadOrCarriagewayOrLaneManagementType": management} if management else {}),
        **more,
    }


def datex(*records, version=3, status="real", **outer):
    situations = [
        {"@id": f"s{number}", "headerInformation": {"informationStatus": status}, "situationRecord": each}
        for number, each in enumerate(records)
    ]
    payload = {"@xsi:type": "SituationPublication", "publicationTime": "2027-01-01T00:00:00Z", "situation": situations}
    root, inner = ("messageContainer", "payload") if version == 3 else ("d2LogicalModel", "payloadPublication")
    spaces = {"@xmlns": f"http://datex2.eu/schema/{version}", "@xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"}
    return xml(root, spaces | {inner: payload} | outer).strip().encode()


def road_event(name, spots, *roads, **more):
    points = line(spots)
    shape = {"type": "LineString", "coordinates": points} if points[1:] else {"type": "Point", "coordinates": points[0]}
    roads = roads or [{"state": "CLOSED", "direction": "BOTH"}]
    return {"id": name, "status": "ACTIVE", "geography": shape, "roads": roads, **more}


def open511(*events, **pagination):
    return json.dumps({"events": events, "pagination": pagination}).encode()


def box(spot, east=40, north=40):
    corners = [TOWN.lon_lat(spot, east * x, north * y) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    return {"type": "Polygon", "coordinates": [corners]}


def rule(geography, kind="count", maximum=0, **more):
    return {"rule_type": kind, "geographies": [geography], "states": {"on_trip": []}, "maximum": maximum, **more}


def policy(name, *rules, **more):
    return {"policy_id": name, "mode_id": "passenger-services", "start_date": 1_600_000_000_000, "rules": rules, **more}


def geographies(shapes):
    features = {name: [{"type": "Feature", "geometry": shape}] for name, shape in shapes.items()}
    return [{"geography_id": name, "geography_json": {"features": each}} for name, each in features.items()]


def mds(*policies, **shapes):
    return json.dumps({"version": "2.0.0", "policies": policies, "geographies": geographies(shapes)}).encode()


def gtfs(*vehicles, time_s=0):
    """Each vehicle is (id, lat, lon)."""
    from google.transit.gtfs_realtime_pb2 import FeedMessage

    feed = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": int(time_s)})
    for number, (name, lat, lon) in enumerate(vehicles):
        position = {"latitude": lat, "longitude": lon, "bearing": 0}
        feed.entity.add(id=str(number), vehicle={"vehicle": {"id": name}, "position": position})
    return feed.SerializeToString()

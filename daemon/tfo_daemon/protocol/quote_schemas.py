"""The quotes in the OpenAPI document: their options, and the shapes of their replies."""

from typing import Any

Json = dict[str, Any]

_TEXT = {"type": "string"}
_NUMBER = {"type": "number"}
_COUNT = {"type": "integer"}

SUMMARIES = {
    "route": "The quickest route through some places, as OSRM's route service gives it.",
    "table": "The time and distance from each of some places to each of some others, as OSRM's table service.",
    "nearest": "The nearest places on open roads, as OSRM's nearest service.",
    "match": "The roads that a trace was driven on, as OSRM's match service.",
}
_OF_ALL = {
    "depart_at": "RFC 3339, on any date. The default is now.",
    "access_token": "A token that can only read or quote, for a client that can set no header.",
    "radiuses": "For each place, metres or `unlimited`. In a match, the standard deviation of the fix.",
    "bearings": "For each place, BEARING,RANGE in degrees.",
    "approaches": "For each place, `curb`, `opposite` or `unrestricted`.",
    "exclude": "Any of `motorway`, `toll`, `ferry`, `tunnel` and `unpaved`.",
    "snapping": "`default`, or `any` to let a trip end on a motorway or in a tunnel.",
    "generate_hints": "`true` or `false`. A hint is always empty.",
    "hints": "Only empty ones are taken.",
    "skip_waypoints": "`true` leaves the places out of the reply.",
}
_OF_ROUTES = {
    "steps": "`true` for turn-by-turn steps.",
    "banner_instructions": "`true` gives each step English texts to show, as Ferrostar and MapLibre read them.",
    "voice_instructions": "`true` gives each step English texts to speak.",
    "annotations": "`true`, or any of `nodes`, `distance`, `duration`, `datasources`, `weight` and `speed`.",
    "geometries": "`polyline`, `polyline6` or `geojson`.",
    "overview": "`simplified`, `full`, `by_legs` or `false`.",
    "waypoints": "The indices of the places at which legs begin and end.",
}
OPTIONS = {
    "route": {
        **_OF_ALL,
        **_OF_ROUTES,
        "alternatives": "`true`, or how many other routes to look for.",
        "continue_straight": "`false` lets the route turn round at a place.",
    },
    "table": {
        **_OF_ALL,
        "sources": "The indices of the places that are rows, or `all`.",
        "destinations": "Likewise, of the columns.",
        "annotations": "`duration`, `distance` or both.",
        "fallback_speed": "Metres a second in a straight line, for a cell that has no route.",
        "fallback_coordinate": "`input` or `snapped`.",
        "scale_factor": "Multiplies the durations.",
    },
    "nearest": {**_OF_ALL, "number": "How many places."},
    "match": {
        **_OF_ALL,
        **_OF_ROUTES,
        "timestamps": "For each fix, seconds since 1970.",
        "gaps": "`split` the trace where its times have a gap, or `ignore` that.",
        "tidy": "`true` leaves out fixes that are very close together.",
    },
}


def _ref(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _array(item: Json) -> Json:
    return {"type": "array", "items": item}


def _object(required: Json, **optional: Json) -> Json:
    return {"type": "object", "properties": required | optional, "required": list(required)}


def quote_components() -> Json:
    figures = {"distance": _NUMBER, "duration": _NUMBER, "weight": _NUMBER}
    line = {"oneOf": [_TEXT, _ref("StepLine")]}
    time = _TEXT | {"format": "date-time"}
    leg = _object(
        figures | {"summary": _TEXT, "steps": _array(_ref("Step"))}, annotation={"type": "object"}, geometry=line
    )
    waypoint = _object(
        {"name": _TEXT, "location": _array(_NUMBER), "distance": _NUMBER},
        hint=_TEXT,
        nodes=_array(_COUNT),
        matchings_index=_COUNT,
        waypoint_index={"type": ["integer", "null"]},
        alternatives_count=_COUNT,
    )
    route = _object(
        figures | {"weight_name": _TEXT, "legs": _array(leg)},
        geometry=line,
        arrives_at=time,
        arrives_by=time,
        confidence=_NUMBER,
    )
    return {
        "Route": route,
        "Waypoint": waypoint,
        "QuoteError": _object({"code": _TEXT, "message": _TEXT, "error": _TEXT}),
    }


def quote_body(service: str) -> Json:
    """Each option is a member: a flag as a boolean, and a list as an array with null for an empty item."""
    options = {name: {"description": meaning} for name, meaning in OPTIONS[service].items() if name != "access_token"}
    return _object({"coordinates": {"oneOf": [_array(_array(_NUMBER)), _TEXT]}}, **options)


def quote_reply(service: str) -> Json:
    code = {"code": {"const": "Ok"}}
    routes = _array(_ref("Route"))
    places = _array(_ref("Waypoint"))
    cells = _array(_array({"type": ["number", "null"]}))
    return {
        "route": _object(code | {"routes": routes}, waypoints=places),
        "table": _object(
            code, durations=cells, distances=cells, fallback_speed_cells=cells, sources=places, destinations=places
        ),
        "nearest": _object(code, waypoints=_array({"anyOf": [_ref("Waypoint"), places, _object({"code": _TEXT})]})),
        "match": _object(
            code | {"matchings": routes}, tracepoints=_array({"oneOf": [_ref("Waypoint"), {"type": "null"}]})
        ),
    }[service]

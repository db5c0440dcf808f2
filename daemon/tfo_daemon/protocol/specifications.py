"""The OpenAPI document of the HTTP routes."""

from collections.abc import Mapping
from typing import Any

import msgspec

from tfo.network.access.profiles import Profile
from tfo_daemon.protocol import history, journal, live, messages, quote_schemas, results

Json = dict[str, Any]

API_VERSION = "1"
TEXT = {"type": "string"}
_COUNT = {"type": "integer"}


def components_of(*kinds: type) -> Json:
    schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")[1]
    return dict(msgspec.json.decode(msgspec.json.encode(schemas)))  # A default that is a tuple becomes a list.


def ref_to(name: str, section: str = "components/schemas") -> Json:
    return {"$ref": f"#/{section}/{name}"}


def _array(item: Json) -> Json:
    return {"type": "array", "items": item}


def one_or_many(name: str) -> Json:
    return {"oneOf": [ref_to(name), _array(ref_to(name))]}


def object_with(**fields: Json) -> Json:
    return {"type": "object", "properties": fields, "required": list(fields)}


def _content(schema: Json, media: str = "application/json") -> Json:
    return {"content": {media: {"schema": schema}}}


def _parameter(name: str, description: str, where: str = "query") -> Json:
    return {"name": name, "in": where, "description": description, "required": where == "path", "schema": TEXT}


def _operation(
    name: str, summary: str, answer: Json, *parameters: Json, body: Json | None = None, errors: Mapping[int, str] = {}
) -> Json:
    """An operation on one region."""
    usual = {
        401: "The token is missing or wrong.",
        403: "The token lacks the scope or the region, or the request came from a web page on another origin.",
        404: "This daemon does not serve that region.",
        503: "Not ready, a standby, overloaded, or the store is away. Send it again after Retry-After.",
    }
    if body:
        usual |= {400: "Nothing in the body could be read.", 413: "The body is over a limit."}
    failures = {
        str(status): {"description": why} | _content(ref_to("Error")) for status, why in {**usual, **errors}.items()
    }
    return {
        "operationId": name,
        "summary": summary,
        "parameters": [*parameters, _parameter("region", "Needed where the daemon serves several.")],
        **({"requestBody": {"required": True} | _content(body)} if body else {}),
        "responses": {"200": {"description": "Done."} | answer} | dict(sorted(failures.items())),
    }


def _upload(name: str, summary: str, *parameters: Json) -> Json:
    force = _parameter("force", "If `true`, take it even if it contradicts what is known.")
    operation = _operation(name, summary, _content(ref_to("ImportReceipt")), *parameters, force, body=TEXT)
    operation["responses"]["409"] = {"description": "Held back as implausible."} | _content(ref_to("Error"))
    return operation | {"requestBody": {"required": True} | _content(TEXT, "*/*")}


def _quote(service: str, *, posted: bool = False) -> Json:
    in_url = [
        _parameter("coordinates", "LON,LAT;LON,LAT, or polyline(...) or polyline6(...)", "path"),
        *(_parameter(name, meaning) for name, meaning in quote_schemas.OPTIONS[service].items()),
    ]
    operation = _operation(
        f"quote{service.title()}" + "ByPost" * posted,
        quote_schemas.SUMMARIES[service] + " Nothing changes.",
        _content(quote_schemas.quote_reply(service)),
        _parameter("profile", "A profile's name. `default`, `driving` and `car` are an ordinary car.", "path"),
        *([] if posted else in_url),
        body=quote_schemas.quote_body(service) if posted else None,
    )
    for status, why in {"400": "It is wrong, too big or has no answer.", "429": "Too many quotes are waiting."}.items():
        operation["responses"][status] = {"description": why} | _content(ref_to("QuoteError"))
    return operation


def _probe(name: str, summary: str, answer: Json) -> Json:
    return {"operationId": name, "summary": summary, "responses": {"200": {"description": "Done."} | answer}}


_TRIP_SELECTION = (
    _parameter("since", "Only trips that ended from this time on: RFC 3339, or epoch seconds."),
    _parameter("until", "Only those that ended before this time."),
    _parameter("after", "Only those with a higher `number`."),
)


def _profile_operations() -> dict[tuple[str, str], Json]:
    name = _parameter("name", "The profile's.", "path")
    receipt = _content(ref_to("ProfileReceipt"))
    missing = {404: "There is no such profile, or region."}
    by_name = {"type": "object", "additionalProperties": ref_to("Profile")}
    return {
        ("/v1/profiles", "get"): _operation("listProfiles", "Every profile, by its name.", _content(by_name)),
        ("/v1/profiles/{name}", "get"): _operation(
            "getProfile", "One profile.", _content(ref_to("Profile")), name, errors=missing
        ),
        ("/v1/profiles/{name}", "put"): _operation(
            "putProfile",
            "Define or replace a profile. The answer comes once it, and the routes that it changes, are stored.",
            receipt,
            name,
            body=ref_to("Profile"),
            errors={409: "There are as many profiles as there may be."},
        ),
        ("/v1/profiles/{name}", "delete"): _operation(
            "deleteProfile",
            "Remove a profile. One that the settings have goes back to what they say.",
            receipt,
            name,
            errors=missing | {409: "It has trips under way, or is only in the settings.", 422: "It is `default`."},
        ),
    }


def _live_operations() -> dict[tuple[str, str], Json]:
    vehicle, alert = ref_to("VehicleState"), ref_to("Alert")
    return {
        ("/v1/vehicles", "get"): _operation(
            "listVehicles", "Each vehicle's state and ETAs.", _content(_array(vehicle))
        ),
        ("/v1/vehicles/{id}", "get"): _operation(
            "getVehicle",
            "One vehicle's state and ETAs.",
            _content(vehicle),
            _parameter("id", "Its vehicle_id.", "path"),
            errors={404: "There is no such vehicle, or region."},
        ),
        ("/v1/alerts", "get"): _operation(
            "listAlerts",
            "The open alerts, oldest first.",
            _content(_array(alert)),
            _parameter("since", "Also those that ended from this time on: RFC 3339, or epoch seconds."),
            errors={400: "The time is wrong."},
        ),
        ("/v1/alerts/{id}/ack", "post"): _operation(
            "acknowledgeAlert",
            "Say that a person has seen an alert. It stays open until its cause has gone.",
            _content(alert),
            _parameter("id", "Its alert_id.", "path"),
            errors={404: "There is no such alert, or region."},
        ),
        ("/v1/alerts/{id}", "delete"): _operation(
            "dismissAlert",
            "Say that the way in a `suspected_closure` or a `missed_turn` is open. The alert ends.",
            _content(alert),
            _parameter("id", "Its alert_id.", "path"),
            errors={404: "There is no such alert, or region.", 409: "An alert of this kind cannot be dismissed."},
        ),
        ("/v1/map/issues", "get"): _operation(
            "listMapIssues",
            "Turns and roads that are missed day after day, and turns that are driven against the map, as GeoJSON.",
            _content({"type": "object"}),
        ),
    }


def _paths() -> Json:
    after = _parameter("after", "A cursor, to get only what was issued since. An empty or outdated one gives all.")
    cursor = {"headers": {"TFO-Cursor": {"description": "To pass as `after` next time.", "schema": TEXT}}}
    readiness = _content(
        object_with(
            ready={"type": "boolean"}, checks={"additionalProperties": {"type": "boolean"}}, regions=_array(TEXT)
        )
    )
    alive = _probe("health", "Whether the process runs.", _content(object_with(status=TEXT)))
    alive["responses"]["503"] = {"description": "It is stuck."} | _content(ref_to("Error"))
    ready = _probe("readiness", "Whether the daemon and all its connections are up.", readiness)
    ready["responses"]["503"] = {"description": "A check fails."} | readiness
    ready["parameters"] = [_parameter("region", "Ask only whether this daemon serves that region.")]
    status = object_with(region=TEXT, time=TEXT, clock=TEXT, vehicles=_COUNT, incidents=_COUNT)
    status["properties"] |= {"budget_s": {"type": "number"}, "cycle": {"type": ["object", "null"]}}
    status["properties"]["solvers"] = {"type": "object", "description": "Each solver's jobs, time paid and saving."}
    operations = {
        ("/v1/positions", "post"): _operation(
            "sendPositions",
            "Report positions. Any route that they call for is issued before the answer.",
            _content(ref_to("Receipt")),
            body=one_or_many("Position"),
            errors={429: "The daemon tracks as many vehicles as it may."},
        ),
        ("/v1/incidents", "post"): _operation(
            "sendIncidents",
            "Add, update or clear incidents. The answer comes once they and the routes around them are stored.",
            _content(one_or_many("IncidentAck")),
            body=one_or_many("Incident"),
            errors={
                409: "A later word on the same id stands, or `if_revision` is out of date.",
                422: "The incident does not fit the map or the time.",
            },
        ),
        ("/v1/incidents", "get"): _operation(
            "listIncidents", "The incidents in force or still to start.", _content(_array(ref_to("IncidentView")))
        ),
        ("/v1/incidents/preview", "post"): _operation(
            "previewIncident",
            "What an incident would cover, and whose routes cross it. Nothing changes.",
            _content({"type": "object"}),
            body=ref_to("Incident"),
            errors={422: "The incident does not fit the map."},
        ),
        ("/v1/incidents/{id}", "delete"): _operation(
            "clearIncident",
            "End an incident.",
            _content(ref_to("IncidentAck")),
            _parameter("id", "Its incident_id.", "path"),
            errors={404: "There is no such incident, or region."},
        ),
        ("/v1/map/reload", "post"): _operation(
            "reloadMap",
            "Read the map files again, or only that of the region, and change to them while serving.",
            _content(_array(object_with(region=TEXT, map=TEXT, edges=_COUNT, unfit_incidents=_COUNT))),
            errors={422: "A map was refused, and its region stays on the old one."},
        ),
        ("/v1/assignments", "get"): _operation(
            "listAssignments", "Each vehicle's assignment.", _content(_array(ref_to("Assignment"))) | cursor, after
        ),
        ("/v1/assignments/{vehicle_id}", "get"): _operation(
            "getAssignment",
            "One vehicle's assignment.",
            _content(ref_to("Assignment")),
            _parameter("vehicle_id", "The vehicle.", "path"),
            _parameter("steps", "`true` adds turn-by-turn steps."),
            _parameter("format", "`osrm` gives it as OSRM's route reply instead, with polyline6 lines and texts."),
            errors={400: "A parameter is wrong.", 404: "The vehicle has no assignment, or there is no such region."},
        ),
        ("/v1/assignments/{vehicle_id}", "delete"): _operation(
            "cancelTrip",
            "End a vehicle's trip. It is sent an assignment with the status `cancelled`.",
            _content(ref_to("Cancellation")),
            _parameter("vehicle_id", "The vehicle.", "path"),
            errors={404: "The vehicle has no trip under way, or there is no such region."},
        ),
        **_profile_operations(),
        ("/v1/events", "get"): _operation(
            "followAssignments",
            "Server-sent events named `assignment`, whose data is an Assignment and whose id is a cursor.",
            _content(TEXT, "text/event-stream"),
            after,
            _parameter("Last-Event-ID", "The same as `after`.", "header"),
            _parameter("topics", "Any of assignments, vehicles and alerts, for the events `vehicle` and `alert` too."),
            errors={400: "There is no such topic."},
        ),
        **_live_operations(),
        ("/v1/status", "get"): _operation(
            "getStatus",
            "A region's time, counts and last cycle.",
            _content(status),
            _parameter("settled", "If present, wait for any cycle that is due."),
        ),
        ("/v1/speeds", "post"): _upload("sendSpeeds", "A provider's present speeds: from_node, to_node and kph."),
        ("/v1/history", "post"): _upload(
            "importHistory",
            "Learn from trips, positions, speeds or an exported history.",
            _parameter("columns", "OURS=THEIRS[:UNIT] for each column that cannot be guessed, with commas between."),
            _parameter("name", "The name under which it is listed among the sources."),
        ),
        ("/v1/speeds", "delete"): _operation(
            "withdrawSpeeds", "Withdraw a provider's speeds and closures.", _content(ref_to("SpeedsWithdrawn"))
        ),
        ("/v1/history/progress", "get"): _operation(
            "showImportProgress", "How far an import has got.", _content(ref_to("ImportProgress"))
        ),
        ("/v1/history/sources", "get"): _operation(
            "listSources",
            "Each import, and each day of live data.",
            _content(_array(ref_to("HistorySource"))),
        ),
        ("/v1/history/sources/{id}", "delete"): _operation(
            "forgetSource",
            "Forget one source, as if it had never come.",
            _content(ref_to("HistorySource")),
            _parameter("id", "Its `source_id`.", "path"),
        ),
        ("/v1/history", "get"): _operation("showHistory", "What has been learned.", _content(ref_to("HistorySummary"))),
        ("/v1/history", "delete"): _operation("clearHistory", "Forget all of it.", _content(ref_to("HistorySummary"))),
        ("/v1/history/export", "get"): _operation(
            "exportHistory", "All of it, as a file.", _content({"type": "object"})
        ),
        **{(f"/{service}/v1/{{profile}}/{{coordinates}}", "get"): _quote(service) for service in quote_schemas.OPTIONS},
        **{(f"/{service}/v1/{{profile}}", "post"): _quote(service, posted=True) for service in quote_schemas.OPTIONS},
        ("/v1/trips", "get"): _operation(
            "listTrips",
            "The trips that have ended, in that order.",
            _content(_array({"anyOf": [ref_to("TripRecord"), ref_to("LegRecord")]})) | cursor,
            *_TRIP_SELECTION,
            _parameter("format", "`json`, or `csv`."),
            _parameter("per", "`trip`, or `leg` for a record of each stop that was served."),
            errors={400: "A parameter is wrong."},
        ),
        ("/v1/report", "get"): _operation(
            "getReport",
            "What those trips add up to.",
            _content(ref_to("Report")),
            *_TRIP_SELECTION,
            errors={400: "A parameter is wrong."},
        ),
        ("/v1/journal", "get"): _operation(
            "listJournal",
            "Assignments, and changes to incidents, profiles and alerts, oldest first.",
            _content(_array(ref_to("JournalEntry"))) | cursor,
            _parameter("vehicle_id", "Only this vehicle's assignments and alerts."),
            _parameter("incident_id", "Only this incident's changes, and the assignments that it caused."),
            _parameter("kind", "Only entries of this kind."),
            _parameter("since", "Only those from this time on: RFC 3339, or epoch seconds."),
            _parameter("until", "Only those before this time."),
            _parameter("after", "Only those with a higher `number`."),
            errors={400: "A parameter is wrong.", 404: "The journal is turned off, or there is no such region."},
        ),
        ("/v1/journal", "delete"): _operation(
            "eraseJournal",
            "Erase all of one vehicle's entries.",
            _content(ref_to("Erasure")),
            _parameter("vehicle_id", "The vehicle.") | {"required": True},
            errors={400: "A parameter is wrong."},
        ),
        ("/v1/backup", "get"): _operation(
            "getBackup", "All of the region's state, as a file for `tfo restore`.", _content(TEXT, "application/gzip")
        ),
        ("/v1/regions", "get"): _probe("listRegions", "The regions served here now.", _content(_array(TEXT))),
        ("/metrics", "get"): _probe("metrics", "Prometheus metrics.", _content(TEXT, "text/plain")),
        ("/healthz", "get"): alive | {"security": []},
        ("/readyz", "get"): ready | {"security": []},
    }
    paths: Json = {}
    for (path, method), operation in operations.items():
        paths.setdefault(path, {})[method] = operation
    return paths


def openapi() -> Json:
    kinds: tuple[type, ...]
    kinds = (messages.Position, messages.Receipt, messages.Incident, messages.IncidentView, messages.IncidentAck)
    kinds += (Profile, messages.ProfileReceipt, messages.Cancellation)
    error = {"oneOf": [object_with(error=TEXT), _array(object_with(error=TEXT))]}
    return {
        "openapi": "3.1.0",
        "info": {"title": "TFO over HTTP", "version": API_VERSION},
        "servers": [{"url": "http://127.0.0.1:8080"}],
        "security": [{"token": []}, {}],
        "paths": _paths(),
        "components": {
            "schemas": components_of(*kinds, messages.Assignment, *history.ANSWERS)
            | components_of(results.TripRecord, results.LegRecord, results.Report, live.VehicleState, live.Alert)
            | components_of(journal.JournalEntry, journal.Erasure)
            | quote_schemas.quote_components()
            | {"Error": error},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }

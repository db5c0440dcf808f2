"""A method for each route of the API. Each is written once, and serves both the blocking client and the async one."""

import functools
from collections.abc import Callable, Collection, Coroutine, Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Concatenate, Generic, Literal, ParamSpec, Protocol, TypeVar, cast, overload
from urllib.parse import quote

from tfo_client.calls import Call, as_json, decode
from tfo_daemon.protocol.history import HistorySource, HistorySummary, ImportProgress, ImportReceipt, SpeedsWithdrawn
from tfo_daemon.protocol.journal import Erasure, JournalEntry
from tfo_daemon.protocol.live import Alert, VehicleState
from tfo_daemon.protocol.messages import (
    Assignment,
    Cancellation,
    Incident,
    IncidentAck,
    IncidentView,
    Position,
    ProfileReceipt,
    Receipt,
)
from tfo_daemon.protocol.results import LegRecord, Report, TripRecord

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")
P = ParamSpec("P")
Json = dict[str, Any]
Moment = datetime | str | float | None


class _HasPlace(Protocol):
    @property
    def lat(self) -> float: ...
    @property
    def lon(self) -> float: ...


Place = tuple[float, float] | _HasPlace  # latitude first, as in every message


class _Blocking(Protocol):
    is_async: Literal[False]


class _Async(Protocol):
    is_async: Literal[True]


class _Method(Generic[P, T]):
    """For a type checker: a route's method gives its result on a `Client`, and a coroutine on an `AsyncClient`."""

    @overload  # type: ignore[no-overload-impl]
    def __get__(self, client: _Blocking, owner: Any = None) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: _Async, owner: Any = None) -> Callable[P, Coroutine[Any, Any, T]]: ...


def _sent(describe: Callable[Concatenate[Any, P], Call[T]]) -> _Method[P, T]:
    @functools.wraps(describe)
    def method(client: Any, /, *arguments: P.args, **options: P.kwargs) -> Any:
        return client._send(describe(client, *arguments, **options))

    return cast(_Method[P, T], method)


def _path(folder: str, name: str) -> str:
    """A dot is escaped too, since a URL's `.` and `..` name folders."""
    return f"/v1/{folder}/{quote(name, safe='').replace('.', '%2E')}"


def _quote(service: str, places: Iterable[Place], profile: str, options: Json) -> Call[Json]:
    pairs = (place if isinstance(place, tuple | list) else (place.lat, place.lon) for place in places)
    body = {"coordinates": [(float(lon), float(lat)) for lat, lon in pairs]}
    body |= {name: value for name, value in options.items() if value is not None}
    return Call("POST", f"/{service}/v1/{quote(profile, safe='')}", as_json(Json), body, repeatable=True)


class ApiRoutes:
    def __init__(self) -> None:
        self._cursors: dict[str, str] = {}
        self._held: dict[str, tuple[int, datetime]] = {}  # each vehicle's highest version, and when that expires

    def _is_newest(self, assignment: Assignment) -> bool:
        """The highest version holds. Once it has expired any later one does, as from a daemon that lost its state.

        This also notes the assignment as seen.
        """
        held = self._held.get(assignment.vehicle_id)
        if held and assignment.version <= held[0] and assignment.issued_at <= held[1]:
            return False
        self._held[assignment.vehicle_id] = assignment.version, assignment.expires_at
        return True

    def _news(self, path: str, read: Callable[["httpx.Response"], list[T]], **query: Any) -> Call[list[T]]:
        """What a route has had since the last such call."""
        key = f"{path}{query}"

        def read_and_go_on(response: "httpx.Response") -> list[T]:
            news = read(response)
            self._cursors[key] = response.headers["TFO-Cursor"]
            return news

        return Call("GET", path, read_and_go_on, query=query | {"after": self._cursors.get(key)})

    @_sent
    def request(
        self, method: str, path: str, body: Any = None, tolerate: Collection[int] = (), **query: Any
    ) -> Call["httpx.Response"]:
        """Any route. A refusal raises `ClientError`, unless its status is one to `tolerate`."""
        return Call(method.upper(), path, lambda response: response, body, query, tolerate=tolerate)

    @_sent
    def status(self, *, settled: bool = False) -> Call[Json]:
        """With `settled`, it first waits for any cycle that is due."""
        return Call("GET", "/v1/status", as_json(Json), query={"settled": "" if settled else None})

    @_sent
    def regions(self) -> Call[list[str]]:
        return Call("GET", "/v1/regions", as_json(list[str]))

    @_sent
    def send_positions(self, positions: Sequence[Position | Json]) -> Call[Receipt]:
        """It raises only if all are refused, so look at the receipt's `refused`."""
        return Call("POST", "/v1/positions", as_json(Receipt), positions, repeatable=True)

    @_sent
    def assignment(self, vehicle_id: str, *, steps: bool = False) -> Call[Assignment]:
        return Call("GET", _path("assignments", vehicle_id), as_json(Assignment), query={"steps": steps})

    @_sent
    def assignments(self) -> Call[list[Assignment]]:
        """Each vehicle's."""
        return Call("GET", "/v1/assignments", as_json(list[Assignment]))

    @_sent
    def new_assignments(self) -> Call[list[Assignment]]:
        """Those that outrank what this method and `events` have given. The first time, that is all."""

        def read(response: "httpx.Response") -> list[Assignment]:
            return list(filter(self._is_newest, decode(response.content, list[Assignment])))

        return self._news("/v1/assignments", read)

    @_sent
    def cancel_trip(self, vehicle_id: str) -> Call[Cancellation]:
        return Call("DELETE", _path("assignments", vehicle_id), as_json(Cancellation))

    @_sent
    def vehicles(self) -> Call[list[VehicleState]]:
        return Call("GET", "/v1/vehicles", as_json(list[VehicleState]))

    @_sent
    def vehicle(self, vehicle_id: str) -> Call[VehicleState]:
        return Call("GET", _path("vehicles", vehicle_id), as_json(VehicleState))

    @_sent
    def alerts(self, *, since: Moment = None) -> Call[list[Alert]]:
        """The open ones, and with `since` also those that have ended since then."""
        return Call("GET", "/v1/alerts", as_json(list[Alert]), query={"since": since})

    @_sent
    def acknowledge_alert(self, alert_id: str) -> Call[Alert]:
        return Call("POST", _path("alerts", alert_id) + "/ack", as_json(Alert), repeatable=True)

    @_sent
    def dismiss_alert(self, alert_id: str) -> Call[Alert]:
        """For a `suspected_closure` or a `missed_turn`. To confirm one, post its `incident`."""
        return Call("DELETE", _path("alerts", alert_id), as_json(Alert), repeatable=True)

    @_sent
    def map_issues(self) -> Call[Json]:
        return Call("GET", "/v1/map/issues", as_json(Json))

    @_sent
    def incidents(self) -> Call[list[IncidentView]]:
        return Call("GET", "/v1/incidents", as_json(list[IncidentView]))

    @_sent
    def send_incident(self, incident: Incident | Json) -> Call[IncidentAck]:
        return Call("POST", "/v1/incidents", as_json(IncidentAck), incident, repeatable=True)

    @_sent
    def preview_incident(self, incident: Incident | Json) -> Call[Json]:
        return Call("POST", "/v1/incidents/preview", as_json(Json), incident, repeatable=True)

    @_sent
    def clear_incident(self, incident_id: str) -> Call[IncidentAck]:
        return Call("DELETE", _path("incidents", incident_id), as_json(IncidentAck))

    @_sent
    def profiles(self) -> Call[dict[str, Json]]:
        return Call("GET", "/v1/profiles", as_json(dict[str, Json]))

    @_sent
    def profile(self, name: str) -> Call[Json]:
        return Call("GET", _path("profiles", name), as_json(Json))

    @_sent
    def put_profile(self, name: str, profile: Mapping[str, Any]) -> Call[ProfileReceipt]:
        return Call("PUT", _path("profiles", name), as_json(ProfileReceipt), dict(profile), repeatable=True)

    @_sent
    def delete_profile(self, name: str) -> Call[ProfileReceipt]:
        return Call("DELETE", _path("profiles", name), as_json(ProfileReceipt))

    @_sent
    def route(self, places: Iterable[Place], profile: str = "default", **options: Any) -> Call[Json]:
        """A quote, in OSRM's form and with its options. So are `table`, `nearest` and `match`."""
        return _quote("route", places, profile, options)

    @_sent
    def table(self, places: Iterable[Place], profile: str = "default", **options: Any) -> Call[Json]:
        return _quote("table", places, profile, options)

    @_sent
    def nearest(self, place: Place, profile: str = "default", **options: Any) -> Call[Json]:
        return _quote("nearest", [place], profile, options)

    @_sent
    def match(self, places: Iterable[Place], profile: str = "default", **options: Any) -> Call[Json]:
        return _quote("match", places, profile, options)

    @_sent
    def trips(self, *, since: Moment = None, until: Moment = None, after: int | None = None) -> Call[list[TripRecord]]:
        query = {"since": since, "until": until, "after": after}
        return Call("GET", "/v1/trips", as_json(list[TripRecord]), query=query)

    @_sent
    def new_trips(self) -> Call[list[TripRecord]]:
        """Those that have ended since this was last called. The first time, that is all."""
        return self._news("/v1/trips", as_json(list[TripRecord]))

    @_sent
    def legs(self, *, since: Moment = None, until: Moment = None, after: int | None = None) -> Call[list[LegRecord]]:
        """A record of each stop that was served."""
        query = {"per": "leg", "since": since, "until": until, "after": after}
        return Call("GET", "/v1/trips", as_json(list[LegRecord]), query=query)

    @_sent
    def report(self, *, since: Moment = None, until: Moment = None) -> Call[Report]:
        return Call("GET", "/v1/report", as_json(Report), query={"since": since, "until": until})

    @_sent
    def journal(
        self,
        *,
        vehicle_id: str | None = None,
        incident_id: str | None = None,
        kind: str | None = None,
        since: Moment = None,
        until: Moment = None,
        after: int | None = None,
    ) -> Call[list[JournalEntry]]:
        query = {"vehicle_id": vehicle_id, "incident_id": incident_id, "kind": kind}
        span = {"since": since, "until": until, "after": after}
        return Call("GET", "/v1/journal", as_json(list[JournalEntry]), query=query | span)

    @_sent
    def erase_journal(self, vehicle_id: str) -> Call[Erasure]:
        return Call("DELETE", "/v1/journal", as_json(Erasure), query={"vehicle_id": vehicle_id}, repeatable=True)

    @_sent
    def history(self) -> Call[HistorySummary]:
        return Call("GET", "/v1/history", as_json(HistorySummary))

    @_sent
    def import_history(self, file: bytes, **options: Any) -> Call[ImportReceipt]:
        return Call("POST", "/v1/history", as_json(ImportReceipt), file, options)

    @_sent
    def import_progress(self) -> Call[ImportProgress]:
        """Of an import that another thread or task is waiting for."""
        return Call("GET", "/v1/history/progress", as_json(ImportProgress))

    @_sent
    def history_sources(self) -> Call[list[HistorySource]]:
        return Call("GET", "/v1/history/sources", as_json(list[HistorySource]))

    @_sent
    def forget_history_source(self, source_id: str) -> Call[HistorySource]:
        return Call("DELETE", _path("history/sources", source_id), as_json(HistorySource))

    @_sent
    def export_history(self) -> Call[bytes]:
        return Call("GET", "/v1/history/export", lambda response: response.content)

    @_sent
    def clear_history(self) -> Call[HistorySummary]:
        return Call("DELETE", "/v1/history", as_json(HistorySummary), repeatable=True)

    @_sent
    def send_speeds(self, file: bytes) -> Call[ImportReceipt]:
        return Call("POST", "/v1/speeds", as_json(ImportReceipt), file, repeatable=True)

    @_sent
    def withdraw_speeds(self) -> Call[SpeedsWithdrawn]:
        return Call("DELETE", "/v1/speeds", as_json(SpeedsWithdrawn), repeatable=True)

    @_sent
    def reload_map(self) -> Call[list[Json]]:
        return Call("POST", "/v1/map/reload", as_json(list[Json]))

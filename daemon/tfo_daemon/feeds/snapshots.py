"""Reading a file or a feed of incidents, whose format is recognised from its content."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec

from tfo.errors import InputError
from tfo.tables import Table
from tfo.text import printable
from tfo_daemon.core.schedules import check_times
from tfo_daemon.decoding import Limits
from tfo_daemon.feeds import plain, waze, wzdx
from tfo_daemon.feeds.documents import json_event, json_parts, text_of, xml_events
from tfo_daemon.feeds.events import Event, Fields
from tfo_daemon.feeds.fetching import unpacked
from tfo_daemon.messages import Incident, coordinates_of, encode

MAX_FAULTS = 10_000  # past this, the content is taken to be something else than a feed


class Fault(NamedTuple):
    """An event that could not be read."""

    incident_id: str | None
    error: str


@dataclass
class Snapshot:
    format: str
    incidents: list[Incident] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    no_effect: int = 0  # events that neither close nor slow a road


class _Section(NamedTuple):
    items: Iterable[tuple[str, Any]]  # where each event is, for messages, and the event
    identify: Callable[[Event], str | None]
    convert: Callable[[Event], Fields | None]
    decimal_mark: str | None = None


def read_snapshot(data: bytes, name: str, limits: Limits, zone: tzinfo | None = None, prefix: str = "") -> Snapshot:
    """One bad event is a `Fault`. Content that is damaged, cut off or of no known format raises `InputError`."""
    text = text_of(unpacked(data, limits.max_body_bytes), name).strip()
    try:
        format_name, sections = _recognise(text, limits)
        snapshot = Snapshot(format_name)
        for section in sections:
            for where, item in section.items:
                _take(snapshot, section, where, item, limits, zone, prefix)
                if len(snapshot.incidents) + snapshot.no_effect > limits.max_batch_messages:
                    raise InputError(f"it has over {limits.max_batch_messages} events")
                if len(snapshot.faults) > MAX_FAULTS:
                    raise InputError(f"over {MAX_FAULTS} events cannot be read, such as {snapshot.faults[0].error}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return snapshot


def _recognise(text: str, limits: Limits) -> tuple[str, list[_Section]]:
    if not text:
        raise InputError("it is empty")
    if text.startswith("<"):
        return "Waze CIFS", [
            _Section(_numbered(xml_events(text, "incidents", limits)), waze.cifs_id, waze.convert_cifs)
        ]
    if not text.startswith(("{", "[")):
        try:
            table = Table(text, ("incident_id", "kind"), {"id": "incident_id"})
        except InputError as error:
            if re.search(r"^[{\[<]", text[:2000], re.MULTILINE):
                raise InputError(f"line 1 is not part of JSON or XML: {text.splitlines()[0][:40]!r}") from error
            raise
        rows = ((f"line {line}", row) for line, row in table.rows())
        mark = table.decimal_mark(("lat", "lon", "latitude", "longitude"))
        return "CSV", [_Section(rows, plain.record_id, plain.convert_record, mark)]

    raw = text.encode(errors="replace")
    if _is_one_object_a_line(raw, limits):
        raw = b"[%b]" % b",".join(line for line in raw.splitlines() if line.strip())
    if raw.startswith(b"["):
        return _of_items(json_parts(raw, list, limits), limits, otherwise="TFO")
    top = json_parts(raw, dict, limits)

    def listed(key: str) -> Any:
        return json_parts(top[key], list, limits) if key in top else []

    if "error" in top or ("exceededTransferLimit" in text and _says_incomplete(top)):
        raise InputError("the server sent an error, or only a part of the events")
    if "features" in top:
        return _of_items(
            listed("features"), limits, "WZDx" if top.keys() & {"feed_info", "road_event_feed_info"} else "GeoJSON"
        )
    if "incidents" in top:
        nested = json_parts(top["incidents"], dict, limits) if bytes(top["incidents"])[:1] == b"{" else None
        items = listed("incidents") if nested is None else _one_or_many(nested.get("incident"), limits)
        return _of_items(items, limits, otherwise="Waze CIFS")
    if top.keys() & {"alerts", "jams", "start_time_millis"}:
        jams, drawn = listed("jams"), set[str | None]()
        for jam in jams:
            with contextlib.suppress(InputError):
                event = Event(json_event(jam, limits), None)
                drawn |= {event.text("blocking_alert_uuid")} if waze.convert_jam(event) else set()
        alert = functools.partial(waze.convert_alert, drawn=drawn - {None})
        return "Waze for Cities", [
            _Section(_numbered(listed("alerts"), "alert"), waze.cities_id, alert),
            _Section(_numbered(jams, "jam"), waze.cities_id, waze.convert_jam),
        ]
    if top.keys() & {"incident_id", "kind", "geometry", "coordinates"}:
        return _of_items([msgspec.Raw(raw)], limits, otherwise="TFO")
    raise InputError("the JSON is none of WZDx, CIFS, Waze for Cities, GeoJSON and our own incidents")


def _says_incomplete(top: dict[str, msgspec.Raw]) -> bool:
    """ArcGIS, which many cities publish with, flags an answer that it cut short."""
    flags = [b"".join(bytes(top.get(key, b"")).split()) for key in ("exceeded_transfer_limit", "properties")]
    return flags[0] == b"true" or b'"exceededTransferLimit":true' in flags[1]


def _one_or_many(raw: msgspec.Raw | None, limits: Limits) -> Any:
    return [] if raw is None else [raw] if bytes(raw)[:1] == b"{" else json_parts(raw, list, limits)


def _is_one_object_a_line(raw: bytes, limits: Limits) -> bool:
    first, _, rest = raw.partition(b"\n")
    if not (first.startswith(b"{") and first.rstrip().endswith(b"}") and rest[:99].lstrip().startswith(b"{")):
        return False
    if max(raw.count(b"\n"), raw.count(b"\r")) > 2 * limits.max_batch_messages:
        raise InputError(f"it has over {limits.max_batch_messages} events")
    return True


def _of_items(items: list[msgspec.Raw], limits: Limits, otherwise: str) -> tuple[str, list[_Section]]:
    """The first item that can be read tells the format."""
    name = otherwise
    for item in items[:10]:
        with contextlib.suppress(InputError):
            first = Event(json_event(item, limits), None)
            properties = first.inner("properties")
            if otherwise == "WZDx" or properties.get("core_details", "vehicle_impact"):
                name = "WZDx"
            elif first.word("type") == "feature" or first.get("coordinates"):
                name = "GeoJSON"
            elif first.get("incident", "polyline"):
                name = "Waze CIFS"
            elif first.get("incident_id"):
                name = "TFO"
            break
    readers: dict[str, Any] = {
        "WZDx": (wzdx.event_id, wzdx.convert),
        "GeoJSON": (plain.feature_id, plain.convert_feature),
        "Waze CIFS": (waze.cifs_id, waze.convert_cifs),
        "TFO": (plain.record_id, plain.convert_record),
    }
    return name, [_Section(_numbered(items), *readers[name])]


def _numbered(items: Iterable[Any], noun: str = "event") -> Iterator[tuple[str, Any]]:
    return ((f"{noun} {number}", item) for number, item in enumerate(items, start=1))


def _take(
    snapshot: Snapshot, section: _Section, where: str, item: Any, limits: Limits, zone: tzinfo | None, prefix: str
) -> None:
    name = None
    try:
        event = Event(json_event(item, limits) if isinstance(item, msgspec.Raw) else item, zone, section.decimal_mark)
        if own_id := section.identify(event):
            name = _shortened(prefix + own_id, limits.max_id_length)
        if (fields := section.convert(event)) is None:
            snapshot.no_effect += 1
            return
        # An event with no id is known by its content, so it stays the same incident from one snapshot to the next.
        incident_id = name or prefix + hashlib.sha256(encode(fields)).hexdigest()[:16]
        incident = msgspec.convert(fields | {"incident_id": incident_id}, Incident, strict=False)
        if incident.status == "active" and incident.kind is None:
            raise InputError("it needs a `kind`: closure or slowdown")
        if len(coordinates_of(incident.geometry)) > limits.max_shape_points:
            raise InputError(f"the shape has over {limits.max_shape_points} points")
        if len(encode(incident)) > limits.max_message_bytes:
            raise InputError(f"it is over {limits.max_message_bytes} bytes")
        check_times(incident)
        snapshot.incidents.append(incident)
    except (InputError, msgspec.ValidationError) as error:
        snapshot.faults.append(Fault(name, printable(f"{where}{f' ({name})' if name else ''}: {str(error)[:300]}")))


def _shortened(name: str, limit: int) -> str:
    """Publishers' ids can be longer than ours may be."""
    return (
        name
        if len(name) <= limit
        else f"{name[: max(limit - 17, 0)]}~{hashlib.sha256(name.encode()).hexdigest()}"[:limit]
    )

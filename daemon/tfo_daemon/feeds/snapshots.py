"""Reading a file or a feed of incidents, whose format is recognised from its content."""

import hashlib
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec

from tfo.errors import InputError
from tfo.text import printable
from tfo_daemon.core.incidents.schedules import check_times
from tfo_daemon.feeds.documents import Document, json_event, text_of
from tfo_daemon.feeds.events import Event
from tfo_daemon.feeds.fetching import unpacked
from tfo_daemon.feeds.formats.base import Section
from tfo_daemon.feeds.formats.catalogue import format_of
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.messages import Incident, coordinates_of, encode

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


def read_snapshot(data: bytes, name: str, limits: Limits, zone: tzinfo | None = None, prefix: str = "") -> Snapshot:
    """One bad event is a `Fault`. Content that is damaged, cut off or of no known format raises `InputError`."""
    text = text_of(unpacked(data, limits.max_body_bytes), name).strip()
    try:
        document = Document(text, limits)
        feed_format = format_of(document)
        snapshot = Snapshot(feed_format.name)
        for section in feed_format.sections(document):
            for where, item in section.items:
                _take(snapshot, section, where, item, limits, zone, prefix)
                if len(snapshot.incidents) + snapshot.no_effect > limits.max_batch_messages:
                    raise InputError(f"it has over {limits.max_batch_messages} events")
                if len(snapshot.faults) > MAX_FAULTS:
                    raise InputError(f"over {MAX_FAULTS} events cannot be read, such as {snapshot.faults[0].error}")
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    return snapshot


def _take(
    snapshot: Snapshot, section: Section, where: str, item: Any, limits: Limits, zone: tzinfo | None, prefix: str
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

"""Reading a file or a feed of incidents, whose format is recognised from its content."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec

from tfo.errors import InputError
from tfo.files.compression import unpacked
from tfo.files.text import printable
from tfo.files.unused_fields import unused_warnings
from tfo_daemon.core.incidents.schedules import check_times
from tfo_daemon.feeds.formats.base import Section
from tfo_daemon.feeds.formats.catalogue import format_of
from tfo_daemon.feeds.parsing.documents import Document, json_event, text_of
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack
from tfo_daemon.feeds.parsing.geometry import Unplaced
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.leniency import convert_leniently, idle_fields
from tfo_daemon.protocol.messages import RULE_KINDS, Incident, coordinates_of, encode
from tfo_daemon.protocol.unknown_fields import ALIKE
from tfo_daemon.settings.feeds import OUR_COLUMNS, Columns

MAX_FAULTS = 10_000  # past this, the content is taken to be something else than a feed
MAX_NOTES = 20
IDS_NAMED = 10  # in the warning about one reason for holding events back
PART_COST = 20  # an incident takes about as much time and memory as this many points


class Fault(NamedTuple):
    """An event that could not be read."""

    incident_id: str | None
    error: str
    is_unplaced: bool = False  # it is sound, and its location is of a kind that we cannot lay on a map


@dataclass
class FeedSnapshot:
    format: str
    incidents: list[Incident] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    no_effect: int = 0  # events that neither close nor slow a road
    held_back: int = 0  # events of which no part is applied; see `HeldBack`
    lifted: set[str] = field(default_factory=set)  # the ids of both kinds, whose earlier incidents are cleared
    not_applied: dict[str, list[str]] = field(default_factory=dict)  # for each reason, the events held back for it
    next_page: str | None = None
    is_partial: bool = False  # an event that it lacks may still hold
    has_no_end: bool = False  # it may have been cut between two lines
    notes: list[str] = field(default_factory=list)
    unused: set[str] = field(default_factory=set)  # fields
    used: set[str] = field(default_factory=set)  # a publisher's fields that some event needed, though others did not
    is_own: bool = False

    @property
    def warnings(self) -> list[str]:
        hints = (OUR_COLUMNS, ALIKE) if self.is_own else ((), {})
        reasons = [_not_applied(reason, names) for reason, names in self.not_applied.items()]
        return [*reasons, *self.notes, *unused_warnings(self.unused - self.used, *hints)]

    def hold_back(self, reason: str, names: Iterable[str]) -> None:
        has_room = reason in self.not_applied or len(self.not_applied) < MAX_NOTES
        self.not_applied.setdefault(reason if has_room else "other reasons", []).extend(names)

    def note(self, warnings: Iterable[str]) -> None:
        for warning in map(printable, warnings):
            if warning not in self.notes and len(self.notes) <= MAX_NOTES:
                self.notes.append(warning if len(self.notes) < MAX_NOTES else "there are more warnings like these")

    def extend(self, page: "FeedSnapshot", limits: Limits) -> None:
        if page.format != self.format:
            raise InputError(f"it is {page.format}, and the first was {self.format}")
        self.incidents += page.incidents
        self.faults += page.faults
        self.no_effect += page.no_effect
        self.held_back += page.held_back
        self.lifted |= page.lifted
        self.is_partial |= page.is_partial
        for reason, names in page.not_applied.items():
            self.hold_back(reason, names)
        self.unused |= page.unused
        self.used |= page.used
        self.next_page = page.next_page
        self.note(page.notes)
        self.check_size(limits)

    def check_size(self, limits: Limits) -> None:
        if len(self.incidents) + self.no_effect + self.held_back > limits.max_batch_messages:
            raise InputError(f"it has over {limits.max_batch_messages} events")
        if len(self.faults) > MAX_FAULTS:
            raise InputError(f"over {MAX_FAULTS} events cannot be read, such as {self.faults[0].error}")


def read_snapshot(
    data: bytes,
    name: str,
    limits: Limits,
    zone: tzinfo | None = None,
    prefix: str = "",
    *,
    columns: Sequence[str] = (),
    geographies: bytes | None = None,
    provider_id: str | None = None,
) -> FeedSnapshot:
    """One bad event is a `Fault`. Content that is damaged, cut off or of no known format raises `InputError`.

    `columns` are the user's rules for a sheet. `geographies` is the document that MDS policies refer to, and
    `provider_id` is the fleet's id in those policies.
    """
    text = text_of(unpacked(data, limits.max_body_bytes), name).strip()
    try:
        document = Document(text, limits, Columns.parse(columns), geographies, provider_id)
        feed_format = format_of(document)
        snapshot = FeedSnapshot(feed_format.name, has_no_end=document.has_no_end)
        reader = _Reader(document, snapshot, zone, prefix)
        for section in feed_format.sections(document):
            snapshot.is_own = section.is_own
            for where, item in section.items:
                reader.take(section, where, item)
                snapshot.check_size(limits)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error
    snapshot.unused |= document.unused()
    snapshot.next_page = document.next_page
    if document.why_partial:
        snapshot.is_partial = True
        snapshot.note([f"{document.why_partial}, so missing events are not cleared"])
    return snapshot


class _Reader:
    def __init__(self, document: Document, snapshot: FeedSnapshot, zone: tzinfo | None, prefix: str) -> None:
        self._document = document
        self._limits = document.limits
        self._snapshot = snapshot
        self._zone = zone
        self._prefix = prefix

    def take(self, section: Section, where: str, item: Any) -> None:
        snapshot = self._snapshot
        name = None
        try:
            fields = json_event(item, self._limits) if isinstance(item, msgspec.Raw) else item
            event = Event(fields, self._zone, section.decimal_mark)
            if section.is_own and self._document.columns.renamed:
                is_feature = isinstance(event.peek("properties"), dict)
                (event.inner("properties") if is_feature else event).rename(self._document.columns.renamed)
            if own_id := section.identify(event):
                name = _shortened(self._prefix + own_id, self._limits.max_id_length)
            converted = section.convert(event)
            parts = [converted] if isinstance(converted, dict) else converted or []
            incidents = [self._incident(name, part, event, is_extra=index > 0) for index, part in enumerate(parts)]
        except HeldBack as reason:
            self._count_unapplied(name, where, [str(reason)])
            return
        except (InputError, msgspec.ValidationError) as error:
            text = printable(f"{where}{f' ({name})' if name else ''}: {str(error)[:300]}")
            snapshot.faults.append(Fault(name, text, isinstance(error, Unplaced)))
            return
        snapshot.incidents += incidents
        snapshot.note(event.warnings)
        self._count_unapplied(name, where, event.held_back, has_incidents=bool(incidents))
        for title, is_used in event.fields():
            if is_used and not section.is_own:
                snapshot.used.add(title)
            elif not is_used:
                snapshot.unused.add(title)

    def _count_unapplied(
        self, name: str | None, where: str, reasons: list[str], *, has_incidents: bool = False
    ) -> None:
        snapshot = self._snapshot
        for reason in dict.fromkeys(reasons):
            snapshot.hold_back(reason, [name or where])
        if not has_incidents:
            snapshot.held_back += bool(reasons)
            snapshot.no_effect += not reasons
            snapshot.lifted |= {name} if name else set()

    def _incident(self, name: str | None, fields: Fields, event: Event, *, is_extra: bool) -> Incident:
        limits = self._limits
        # An event with no id is known by its content, so it stays the same incident from one snapshot to the next.
        incident_id = name or self._prefix + hashlib.sha256(encode(fields)).hexdigest()[:16]
        incident = convert_leniently(fields | {"incident_id": incident_id}, Incident, event.warnings)
        if incident.status == "active" and incident.kind is None:
            raise InputError("it needs a `kind`: closure or slowdown, or a rule's: " + ", ".join(RULE_KINDS))
        if (points := len(coordinates_of(incident.geometry))) > limits.max_shape_points:
            raise InputError(f"the shape has over {limits.max_shape_points} points")
        self._document.spend(is_extra * (points + PART_COST))
        if len(encode(incident)) > limits.max_message_bytes:
            raise InputError(f"it is over {limits.max_message_bytes} bytes")
        check_times(incident)
        event.warnings.extend(idle_fields(incident))
        return incident


def _not_applied(reason: str, names: list[str]) -> str:
    more = f" and {len(names) - IDS_NAMED} more" if len(names) > IDS_NAMED else ""
    return printable(f"held back and not applied: {reason} ({', '.join(names[:IDS_NAMED])}{more})")


def _shortened(name: str, limit: int) -> str:
    """Publishers' ids can be longer than ours may be."""
    return (
        name
        if len(name) <= limit
        else f"{name[: max(limit - 17, 0)]}~{hashlib.sha256(name.encode()).hexdigest()}"[:limit]
    )

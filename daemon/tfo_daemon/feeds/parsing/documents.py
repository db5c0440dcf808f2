"""A feed's document, taken apart one event at a time so that memory stays in proportion."""

import contextlib
import re
from typing import Any

import msgspec

from tfo.errors import InputError
from tfo.files.text import decode_text, normal_key
from tfo_daemon.feeds.parsing.events import Event
from tfo_daemon.feeds.parsing.xml_documents import first_tags
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.json_limits import has_more_items, nests_deeper
from tfo_daemon.settings.feeds import Columns

SPARE_POINTS = 1_000_000


class Document:
    """A feed's text, taken apart only as far as every format needs in order to know its own.

    The format that reads it sets `next_page` and `why_partial`, by the time that it has given its last event.
    """

    def __init__(
        self,
        text: str,
        limits: Limits,
        columns: Columns | None = None,
        geographies: bytes | None = None,
        provider_id: str | None = None,
    ) -> None:
        if not text:
            raise InputError("it is empty")
        self.text = text
        self.limits = limits
        self.columns = columns or Columns.parse(())
        self.geographies = geographies  # the document that MDS policies refer to
        self.provider_id = provider_id  # the fleet's own, in MDS
        self.next_page: str | None = None
        self.why_partial: str | None = None  # set if an event that the document lacks may still hold
        self.is_xml = text.startswith("<")
        self.is_json = text.startswith(("{", "["))
        self.tags = first_tags(text) if self.is_xml else []
        self.members: dict[str, msgspec.Raw] = {}  # of a JSON object, by their lower_case_names
        self.wrapper: str | None = None  # the member that holds `items`; "" if they stand alone
        self.items: list[msgspec.Raw] = []  # the events of JSON, where they are in one of the usual places
        self._used = {"type"}
        self._points = len(text) + len(geographies or b"") + SPARE_POINTS
        if self.is_json:
            self._find_items(text.encode(errors="replace"))
        self.first = self._first_event()

    @property
    def has_no_end(self) -> bool:
        """Whether it would look whole if it were cut between two lines."""
        return not self.is_xml and (not self.is_json or (self.wrapper == "" and self.text.startswith("{")))

    def payload(self) -> dict[str, msgspec.Raw]:
        """The members, with those of an envelope called `data`."""
        has_envelope = memoryview(self.members.get("data", b""))[:1] == b"{"
        return self.members | (json_parts(self.members["data"], dict, self.limits) if has_envelope else {})

    def is_null(self, member: str) -> bool:
        members = self.members if member in self.members else self.payload()
        return memoryview(members.get(member, b""))[:4] == b"null"

    def listed(self, member: str) -> list[msgspec.Raw]:
        """A list of events. Null is refused: a server that has failed sends it, and it would clear every event."""
        if self.is_null(member):
            raise InputError(f"`{member}` is null instead of a list, which is taken for an error of the server")
        members = self.members if member in self.members else self.payload()
        self._used.add(member if member in self.members or member not in members else "data")
        return json_parts(members[member], list, self.limits) if member in members else []

    def values(self, *members: str) -> dict[str, Any]:
        self._used.update(members)
        return {name: json_event(self.members[name], self.limits) for name in members if name in self.members}

    def inner(self, member: str) -> Event:
        return Event(self.values(member), None).inner(member)

    def unused(self) -> set[str]:
        return self.members.keys() - self._used - {self.wrapper} if self.wrapper != "" else set()

    def spend(self, points: int) -> None:
        """A shape may be written once and used many times, which must not multiply the work without end."""
        self._points -= points
        if self._points < 0:
            raise InputError("its events repeat their shapes too many times")

    def _find_items(self, raw: bytes) -> None:
        if _is_one_object_a_line(raw, self.limits):
            raw = b"[%b]" % b",".join(line for line in raw.splitlines() if line.strip())
        if raw.startswith(b"["):
            self.wrapper = ""
            self.items = json_parts(raw, list, self.limits)
            return
        members = self.members = json_parts(raw, dict, self.limits)
        has_error = bytes(members.get("error", b"null")) not in (b"null", b"false")
        if has_error or ("exceededTransferLimit" in self.text and _says_incomplete(members)):
            raise InputError("the server sent an error, or only a part of the events")
        if b"".join(bytes(members.get("errors", b"null")).split()) not in (b"null", b"false", b"0", b"[]", b"{}"):
            self.why_partial = "the server reports `errors`"
        self.wrapper = next((name for name in ("features", "incidents") if name in members), None)
        if self.wrapper == "incidents" and bytes(members["incidents"]).startswith(b"{"):
            self.items = _one_or_many(json_parts(members["incidents"], dict, self.limits).get("incident"), self.limits)
        elif self.wrapper:
            self.items = self.listed(self.wrapper)
        elif members.keys() & {"incident_id", "kind", "geometry", "coordinates"}:
            self.wrapper = ""
            self.items = [msgspec.Raw(raw)]

    def _first_event(self) -> Event:
        """The first of `items` that can be read, or else an empty one."""
        for item in self.items[:10]:
            with contextlib.suppress(InputError):
                event = Event(json_event(item, self.limits), None)
                event.inner("properties")
                event.word("type")
                return event
        return Event({}, None)


def _says_incomplete(top: dict[str, msgspec.Raw]) -> bool:
    """ArcGIS, which many cities publish with, flags an answer that it cut short."""
    flags = [b"".join(bytes(top.get(key, b"")).split()) for key in ("exceeded_transfer_limit", "properties")]
    return flags[0] == b"true" or b'"exceededTransferLimit":true' in flags[1]


def _one_or_many(raw: msgspec.Raw | None, limits: Limits) -> Any:
    if raw is not None and bytes(raw) == b"null":
        raise InputError("`incident` is null instead of a list, which is taken for an error of the server")
    return [] if raw is None else [raw] if bytes(raw)[:1] == b"{" else json_parts(raw, list, limits)


def _is_one_object_a_line(raw: bytes, limits: Limits) -> bool:
    first, _, rest = raw.partition(b"\n")
    if not (first.startswith(b"{") and first.rstrip().endswith(b"}") and rest[:99].lstrip().startswith(b"{")):
        return False
    if max(raw.count(b"\n"), raw.count(b"\r")) > 2 * limits.max_batch_messages:
        raise InputError(f"it has over {limits.max_batch_messages} events")
    return True


def text_of(data: bytes, name: str) -> str:
    """XML may name a code page, and is believed unless its bytes are UTF-8."""
    if declared := re.match(rb"""\s*<\?xml[^>]{0,80}encoding=["']([\w.-]{1,30})["']""", data):
        for encoding in ("utf-8", declared[1].decode()):
            try:
                if not encoding.lower().startswith(("utf-16", "utf-32")):
                    return data.decode(encoding)
            except (UnicodeError, LookupError):
                continue
    return decode_text(data, name)


def json_parts(raw: bytes | msgspec.Raw, kind: Any, limits: Limits) -> Any:
    """The members of an array (`list`) or an object (`dict`), still encoded."""
    raw = bytes(raw)
    if nests_deeper(raw, limits.max_depth):
        raise InputError(f"it nests deeper than {limits.max_depth}")
    if has_more_items(raw, limits.max_batch_messages):
        raise InputError(f"it has over {limits.max_batch_messages} events")
    try:
        if kind is list:
            return msgspec.json.decode(raw, type=list[msgspec.Raw])
        return {normal_key(key): part for key, part in msgspec.json.decode(raw, type=dict[str, msgspec.Raw]).items()}
    except msgspec.DecodeError as error:
        place = re.search(r"\(byte ([0-9]+)\)", str(error))
        line = raw.count(b"\n", 0, int(place[1])) + 1 if place else 0
        cause = "it is cut off" if "truncated" in str(error) else str(error)[:200]
        raise InputError(f"line {line}: {cause}" if line else cause) from error


def json_event(raw: bytes | msgspec.Raw, limits: Limits) -> Any:
    if len(raw) > limits.max_message_bytes:
        raise InputError(f"it is over {limits.max_message_bytes} bytes")
    try:
        return msgspec.json.decode(raw)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error)[:200]) from error

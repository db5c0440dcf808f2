"""JSON and XML documents, taken apart one event at a time so that memory stays in proportion."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import msgspec
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tfo.errors import InputError
from tfo.text import decode_text, normal_key
from tfo_daemon.feeds.events import Event
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.json_limits import has_more_items, nests_deeper

MAX_XML_ELEMENTS = 10_000  # in one event


class Document:
    """A feed's text, taken apart only as far as every format needs in order to know its own."""

    def __init__(self, text: str, limits: Limits) -> None:
        if not text:
            raise InputError("it is empty")
        self.text = text
        self.limits = limits
        self.is_xml = text.startswith("<")
        self.is_json = text.startswith(("{", "["))
        self.members: dict[str, msgspec.Raw] = {}  # of a JSON object, by their lower_case_names
        self.wrapper: str | None = None  # the member that holds `items`; "" if they stand alone
        self.items: list[msgspec.Raw] = []  # the events of JSON, where they are in one of the usual places
        if self.is_json:
            self._find_items(text.encode(errors="replace"))
        self.first = self._first_event()

    def listed(self, member: str) -> list[msgspec.Raw]:
        return json_parts(self.members[member], list, self.limits) if member in self.members else []

    def _find_items(self, raw: bytes) -> None:
        if _is_one_object_a_line(raw, self.limits):
            raw = b"[%b]" % b",".join(line for line in raw.splitlines() if line.strip())
        if raw.startswith(b"["):
            self.wrapper = ""
            self.items = json_parts(raw, list, self.limits)
            return
        members = self.members = json_parts(raw, dict, self.limits)
        if "error" in members or ("exceededTransferLimit" in self.text and _says_incomplete(members)):
            raise InputError("the server sent an error, or only a part of the events")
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
            return msgspec.json.decode(raw, type=list[msgspec.Raw] | None) or []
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


class _Source:
    """Text for the XML parser, which would read one unfinished token again with each piece that it is given."""

    def __init__(self, text: str, limit: int) -> None:
        self._text = text
        self._limit = limit
        self._at = 0
        self._event_at = 0

    def begin_event(self) -> None:
        self._event_at = self._at

    def read(self, size: int) -> str:
        if self._at - self._event_at > self._limit + size:
            raise InputError(f"an event is over {self._limit} bytes")
        self._at += size
        return self._text[self._at - size : self._at]


def xml_events(text: str, root_name: str, limits: Limits) -> Iterator[Any]:
    """Each child of the root, as the dictionary that the same feed in JSON would give."""
    depth = 0
    elements = 0
    root = Element("")
    source = _Source(text.lstrip(), limits.max_message_bytes)
    try:
        for edge, element in iterparse(source, ("start", "end")):
            if edge == "start":
                depth += 1
                elements += 1
                root = element if depth == 1 else root
                if _name(root.tag) != root_name:
                    raise InputError(f"the XML is not a CIFS feed: it begins with <{_name(root.tag)[:40]}>")
                if depth > limits.max_depth or elements > MAX_XML_ELEMENTS:
                    raise InputError(f"it nests deeper than {limits.max_depth}, or an event has too many elements")
            elif (depth := depth - 1) == 1:
                yield _plain(element)
                root.clear()
                source.begin_event()
                elements = 0
    except DefusedXmlException as error:
        raise InputError("the XML declares entities, which are not read") from error
    except (ParseError, ValueError) as error:
        raise InputError(
            str(error) if isinstance(error, InputError) else f"the XML is damaged or cut off: {error}"
        ) from error


def _name(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def _plain(element: Element) -> Any:
    if not len(element) and ((element.text or "").strip() or not element.attrib):
        return element.text
    members: dict[str, list[Any]] = {_name(key): [value] for key, value in element.attrib.items()}
    for child in element:
        members.setdefault(_name(child.tag), []).append(_plain(child))
    return {key: values if len(values) > 1 else values[0] for key, values in members.items()}

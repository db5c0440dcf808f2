"""XML, taken apart one event at a time into the dictionaries that the same feed in JSON would give."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tfo.errors import InputError
from tfo_daemon.protocol.decoding import Limits

MAX_XML_ELEMENTS = 10_000  # in one event
FIRST_TAGS_WITHIN = 20_000  # characters


def first_tags(text: str) -> list[str]:
    """The first elements' names, in lower case and with no prefix. A SOAP envelope comes before a feed's own."""
    start = re.sub(r"<!--.*?(?:-->|\Z)", "", text[:FIRST_TAGS_WITHIN], flags=re.DOTALL)
    return [name.rpartition(":")[2].lower() for name in re.findall(r"<([\w:.-]+)", start)]


def xml_parts(text: str, is_event: Callable[[str, int], bool], limits: Limits) -> Iterator[tuple[str, Any]]:
    """The lower-case name and the content of each event, and of each element outside them, as it ends.

    `is_event` is given a name and its depth, the root's being 1. An outer element comes without its children.
    """
    ancestors = list[Element]()
    event_depth = 0
    elements = 0
    source = _Source(text, limits.max_message_bytes)
    try:
        for edge, element in iterparse(source, ("start", "end")):
            if edge == "start":
                ancestors.append(element)
                elements += 1
                if not event_depth and is_event(_name(element.tag).lower(), len(ancestors)):
                    event_depth = len(ancestors)
                if len(ancestors) > limits.max_depth or elements > MAX_XML_ELEMENTS:
                    raise InputError(f"it nests deeper than {limits.max_depth}, or an event has too many elements")
                continue
            ancestors.pop()
            if len(ancestors) < event_depth or not event_depth:
                yield _name(element.tag).lower(), _plain(element)
                for parent in ancestors[-1:]:
                    del parent[:]
                source.begin_event()
                event_depth = 0
                elements = 0
    except DefusedXmlException as error:
        raise InputError("the XML declares entities, which are not read") from error
    except (ParseError, ValueError) as error:
        raise InputError(
            str(error) if isinstance(error, InputError) else f"the XML is damaged or cut off: {error}"
        ) from error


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


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _plain(element: Element) -> Any:
    if not len(element) and ((element.text or "").strip() or not element.attrib):
        return element.text
    members: dict[str, list[Any]] = {_name(key): [value] for key, value in element.attrib.items()}
    for child in element:
        members.setdefault(_name(child.tag), []).append(_plain(child))
        if _name(child.tag) == "posList":  # The attributes of other texts say nothing that is needed.
            members = {_name(key): [value] for key, value in child.attrib.items() if key.startswith("srs")} | members
    return {key: values if len(values) > 1 else values[0] for key, values in members.items()}

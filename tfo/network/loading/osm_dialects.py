"""What editors and Overpass write, which osmium misreads or refuses, turned into plain OpenStreetMap XML.

JOSM keeps what was deleted, marked with an `action`. Overpass's `out geom` puts the coordinates on the ways.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tfo.errors import InputError
from tfo.network.loading.archives import open_unpacked

_SIGNS = re.compile(rb"""action\s*=\s*["']delete|<nd\s[^>]*lat\s*=|<center\s""")
_KINDS = ("node", "way", "relation")
_FIRST_UNNAMED = -(2**61)  # the ids of points that Overpass gives without one count down from here


def is_dialect(path: Path) -> bool:
    """Whether an XML file needs `write_plain`."""
    with open_unpacked(path) as file:
        seam = b""
        while block := file.read(2**22):
            if _SIGNS.search(seam + block):
                return True
            seam = block[-200:]
    return False


def write_plain(path: Path, target: Path, *, is_json: bool = False) -> None:
    unnamed: dict[tuple[str, str], str] = {}
    try:
        with target.open("wb") as file:
            file.write(b'<osm version="0.6">')
            for element in _json_elements(path) if is_json else _xml_elements(path):
                if element.get("action") != "delete":
                    file.writelines(tostring(each) for each in _plain(element, unnamed))
            file.write(b"</osm>")
    except DefusedXmlException as error:
        raise InputError(f"{path} declares XML entities, which are not read") from error
    except (ParseError, ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a readable OpenStreetMap file: {error}") from error


def _plain(element: Element, unnamed: dict[tuple[str, str], str]) -> Iterator[Element]:
    """The element, after a node for each point that it carries."""
    plain = Element(element.tag, element.attrib)
    for child in element:
        if child.tag == "nd" and "lat" in child.attrib:
            lat, lon = child.attrib["lat"], child.attrib["lon"]
            ref = child.get("ref") or unnamed.setdefault((lat, lon), str(_FIRST_UNNAMED - len(unnamed)))
            yield Element("node", id=ref, lat=lat, lon=lon)
            SubElement(plain, "nd", ref=ref)
        elif child.tag in ("nd", "tag", "member"):
            SubElement(plain, child.tag, child.attrib)
    yield plain


def _xml_elements(path: Path) -> Iterator[Element]:
    with open_unpacked(path) as file:
        events = iterparse(file, ("start", "end"))
        _, root = next(events)
        for event, element in events:
            if event == "end" and element.tag in _KINDS:
                yield element
                root.clear()


def _json_elements(path: Path) -> Iterator[Element]:
    with open_unpacked(path) as file:
        items = json.load(file)["elements"]
    for item in (item for item in items if item["type"] in _KINDS):
        element = Element(item["type"], _texts(item, "id", "lat", "lon"))
        points = item.get("geometry") or [None] * len(item.get("nodes", ()))
        for ref, point in zip(item.get("nodes") or [None] * len(points), points, strict=True):
            SubElement(element, "nd", _texts({"ref": ref, **(point or {})}, "ref", "lat", "lon"))
        for member in item.get("members", ()):
            SubElement(element, "member", _texts(member, "type", "ref", "role"))
        for key, value in item.get("tags", {}).items():
            SubElement(element, "tag", k=key, v=str(value))
        yield element


def _texts(item: dict[str, Any], *keys: str) -> dict[str, str]:
    return {key: str(item[key]) for key in keys if item.get(key) is not None}

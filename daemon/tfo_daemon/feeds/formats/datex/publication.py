"""The situation records of a DATEX II publication. Each record is an event."""

from collections.abc import Iterator
from typing import Any

from tfo.errors import InputError
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.datex.directions import for_traffic
from tfo_daemon.feeds.formats.datex.effects import Carriageway, Measure, carriageways_of, check_scope
from tfo_daemon.feeds.formats.datex.locations import sites_of
from tfo_daemon.feeds.formats.datex.validity import is_withdrawn, periods_of
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack
from tfo_daemon.feeds.parsing.geometry import Unplaced
from tfo_daemon.feeds.parsing.periods import check_count, during
from tfo_daemon.feeds.parsing.xml_documents import xml_parts

_OUTER = {"d2logicalmodel", "messagecontainer", "payloadpublication", "situationpublication", "situationrecord"}
_NOT_REAL = ("test", "securityExercise", "technicalExercise")


class Datex:
    name = "DATEX II"

    def fit(self, document: Document) -> Fit:
        return fit_if(certain=_OUTER & set(document.tags) or {"payload", "publicationtime"} <= set(document.tags))

    def sections(self, document: Document) -> list[Section]:
        return [Section(numbered(_records(document), "record"), lambda record: record.text("id"), _convert)]


def _records(document: Document) -> Iterator[Any]:
    """Each record, with what it must know of its situation and its publication."""
    has_situations = False
    published = None
    status = "real"
    records = list[str]()
    of_situation = dict[str, list[str]]()
    wanted = ("situationrecord", "elementreference")
    for name, part in xml_parts(document.text, lambda name, _: name in wanted, document.limits):
        attributes = part if isinstance(part, dict) else {}
        has_situations |= "situationpublication" in f"{name} {attributes.get('type')}".lower()
        if name == "situationrecord":
            has_situations = True
            records.append(str(attributes.get("id")))
            context = {"publicationTime": published} | ({} if status == "real" else {"informationStatus": status})
            yield _cancelled(attributes.get("id")) if status in _NOT_REAL else attributes | context
        elif name == "situation":
            of_situation[str(attributes.get("id"))] = records
            records = []
            status = "real"
        elif name == "publicationtime":
            published = part
        elif name == "informationstatus":
            status = str(part).strip()
        elif name == "updatemethod" and str(part).strip().endswith("ElementUpdate"):
            document.why_partial = "it holds only what has changed"
        elif name == "elementreference":
            reference = Event(attributes, None)
            if reference.word("management_status") in ("cancelled", "closed"):
                target = reference.inner("reference").text("id") or reference.inner("versioned_reference").text("id")
                yield from map(_cancelled, of_situation.pop(str(target), [target]))
    if not has_situations:
        raise InputError("this DATEX II document is not a SituationPublication")


def _cancelled(name: object) -> Fields:
    return {"id": name, "withdrawn": True}


def _convert(record: Event) -> list[Fields] | Fields | None:
    if record.peek("withdrawn"):
        return {"status": "cleared"} if record.flag("withdrawn") and record.text("id") else None
    if is_withdrawn(record):
        return None
    measure = Measure(record)
    if not measure.affects_traffic:
        return None
    record.choice("information_status", {"real"})
    reference = record.inner("location_reference" if record.peek("location_reference") else "group_of_locations")
    if not (parts := _parts(record, measure, reference)):
        return None
    comments = [holder for comment in record.each("general_public_comment")[:1] for holder in comment.holders("value")]
    description = next((text for holder in comments for text in holder.texts("value")), None)
    periods = periods_of(record, parts[0]["geometry"], is_nightly=measure.is_nightly)
    return during([part | {"description": description} for part in parts], periods)


def _parts(record: Event, measure: Measure, reference: Event) -> list[Fields]:
    """The effect and the place of each carriageway of each location.

    A group often gives one place twice, in two ways, so it is enough that some of its members can be placed.
    """
    itinerary = reference.find("location_contained_in_itinerary")
    members = reference.find("location_contained_in_group") + itinerary
    locations = [member.inner("location") if member.peek("location") else member for member in members] or [reference]
    parts = list[Fields]()
    unplaced = 0
    for location in locations:
        for carriageway in carriageways_of(location):
            try:
                parts += _on_carriageway(record, measure, location, carriageway)
            except HeldBack as reason:
                record.hold_back(reason)
            except Unplaced:
                unplaced += 1
            check_count(len(parts))
    if unplaced and not parts:
        means = "ALERT-C codes" if reference.holders("alert_c_location_table_number") else "no coordinates"
        raise Unplaced(f"its location has {means}, and cannot be placed")
    if unplaced:
        record.warn("some locations of a group or an itinerary cannot be placed, and only the others are applied")
    lines = [part for part in parts if part["geometry"]["type"] != "Point"]
    # Beside a line, a point only marks it. An itinerary's are all meant.
    return lines if lines and len(lines) + 1 == len(parts) and not itinerary else parts


def _on_carriageway(record: Event, measure: Measure, location: Event, carriageway: Carriageway) -> list[Fields]:
    if not (effect := measure.effect_on(carriageway)):
        return []
    check_scope(record, location, effect)
    is_closure = effect["kind"] == "closure"
    is_two_way = effect["kind"] != "slowdown" and measure.closes_road and "slip" not in carriageway.name
    parts = []
    for described in sites_of(location):
        site = for_traffic(described, record, both_by_default=is_two_way and not carriageway.is_opposite)
        if carriageway.is_separate and not site.is_drawn:
            raise HeldBack(f"the location does not draw the {carriageway.name.replace('_', ' ')} that it names")
        if is_closure and (site.has_unknown_side or (carriageway.is_opposite and not site.has_direction)):
            raise HeldBack("one direction is closed, and the location does not show which")
        parts.append(effect | (site.turned_round() if carriageway.is_opposite else site).fields())
    return parts

"""GeoJSON features, whose properties may be our own fields."""

from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.own.fields import own_fields, usual_kind
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields


class GeoJson:
    name = "GeoJSON"

    def fit(self, document: Document) -> Fit:
        certain = document.first.word("type") == "feature" or document.first.get("coordinates")
        return fit_if(certain=certain, possible=document.wrapper == "features")

    def sections(self, document: Document) -> list[Section]:
        links = Event(document.values("links"), None).each("links") if '"next"' in document.text else []
        document.next_page = next((link.text("href") for link in links if link.word("rel") == "next"), None)
        return [Section(numbered(document.items), _identify, _convert, is_own=True)]


def _identify(feature: Event) -> str | None:
    properties = feature.inner("properties")
    return properties.text("incident_id") or feature.text("id") or properties.text("id")


def _convert(feature: Event) -> Fields:
    """A feature is a closure unless it says otherwise. Its other words may be the publisher's, not ours."""
    feature.get("type")
    geometry = feature.get("geometry") or (feature.values if feature.get("coordinates") else None)
    properties = feature.inner("properties")
    fields = own_fields(properties, geometry)
    for name, ours in (("direction", ("both", "forward")), ("status", ("active", "cleared"))):
        if fields[name] not in ours:
            feature.warn(f"`{name}` {fields[name][:40]!r} is not {ours[0]} or {ours[1]}, and is read as {ours[0]}")
            fields[name] = ours[0]
    return fields | {"kind": usual_kind(fields)}

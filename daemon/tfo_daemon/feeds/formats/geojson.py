"""GeoJSON features, whose properties may be our own fields."""

from tfo_daemon.feeds.documents import Document
from tfo_daemon.feeds.events import Event, Fields
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.own_fields import own_fields


class GeoJson:
    name = "GeoJSON"

    def fit(self, document: Document) -> Fit:
        certain = document.first.word("type") == "feature" or document.first.get("coordinates")
        return fit_if(certain=certain, possible=document.wrapper == "features")

    def sections(self, document: Document) -> list[Section]:
        return [Section(numbered(document.items), _identify, _convert)]


def _identify(feature: Event) -> str | None:
    properties = feature.inner("properties")
    return properties.text("incident_id") or feature.text("id") or properties.text("id")


def _convert(feature: Event) -> Fields:
    """A feature is a closure unless it says otherwise. Its other words may be the publisher's, not ours."""
    geometry = feature.get("geometry") or (feature.values if feature.get("coordinates") else None)
    fields = own_fields(feature.inner("properties"), geometry)
    slows = fields["speed_kph"] or fields["speed_factor"]
    return fields | {
        "kind": fields["kind"] or ("slowdown" if slows else "closure"),
        "direction": "forward" if fields["direction"] == "forward" else "both",
        "status": "cleared" if fields["status"] == "cleared" else "active",
    }

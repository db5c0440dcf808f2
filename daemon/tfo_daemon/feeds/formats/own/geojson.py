"""GeoJSON features, whose properties may be our own fields."""

import functools

from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.own.fields import check_for_everyone, own_fields, usual_kind
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, vocabulary
from tfo_daemon.settings.feeds import Columns

_IN_FORCE = vocabulary("active current ongoing in_progress published")
_ENDED = vocabulary(
    "cancelled canceled completed complete finished ended expired inactive archived reopened lifted resolved"
)
_DIRECTIONS = {"forward": "forward"} | dict.fromkeys(vocabulary("both both_directions both_ways"), "both")


class GeoJson:
    name = "GeoJSON"

    def fit(self, document: Document) -> Fit:
        certain = document.first.word("type") == "feature" or document.first.get("coordinates")
        return fit_if(certain=certain, possible=document.wrapper == "features")

    def sections(self, document: Document) -> list[Section]:
        links = Event(document.values("links"), None).each("links") if '"next"' in document.text else []
        document.next_page = next((link.text("href") for link in links if link.word("rel") == "next"), None)
        return [
            Section(
                numbered(document.items),
                _identify,
                functools.partial(_convert, columns=document.columns),
                is_own=True,
            )
        ]


def _identify(feature: Event) -> str | None:
    properties = feature.inner("properties")
    return properties.text("incident_id") or feature.text("id") or properties.text("id")


def _convert(feature: Event, columns: Columns) -> Fields | None:
    """A feature is a closure unless it says otherwise. Its other words may be the publisher's, not ours."""
    feature.get("type")
    geometry = feature.get("geometry") or (feature.values if feature.get("coordinates") else None)
    properties = feature.inner("properties")
    fields = own_fields(properties, geometry, columns)
    if fields["status"] in _ENDED:
        return None
    if fields["status"] not in ("cleared", *_IN_FORCE):
        raise HeldBack(f"`status` {fields['status'][:40]!r} is not understood; translate it with `feed_columns`")
    if fields["direction"] not in _DIRECTIONS:
        raise HeldBack(f"`direction` {fields['direction'][:40]!r} is not understood; translate it with `feed_columns`")
    fields["status"] = "cleared" if fields["status"] == "cleared" else "active"
    fields["direction"] = _DIRECTIONS[fields["direction"]]
    fields["kind"] = usual_kind(fields, properties)
    check_for_everyone(fields, properties)
    return fields

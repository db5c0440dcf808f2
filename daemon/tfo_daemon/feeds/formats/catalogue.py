"""The formats of incident feeds. Of two that fit a document equally well, the earlier reads it."""

from tfo.errors import InputError
from tfo_daemon.feeds.formats import cifs, mds, open511, waze_for_cities, wzdx
from tfo_daemon.feeds.formats.base import FeedFormat, Fit
from tfo_daemon.feeds.formats.datex import publication
from tfo_daemon.feeds.formats.own import geojson, incident_json, sheet
from tfo_daemon.feeds.parsing.documents import Document

FORMATS: tuple[FeedFormat, ...] = (
    wzdx.Wzdx(),
    geojson.GeoJson(),
    publication.Datex(),
    mds.Mds(),
    cifs.Cifs(),
    open511.Open511(),
    waze_for_cities.WazeForCities(),
    incident_json.OwnJson(),
    sheet.Sheet(),
)


def format_of(document: Document) -> FeedFormat:
    fits = [each.fit(document) for each in FORMATS]
    if max(fits) == Fit.NO:
        if document.is_xml:
            start = "".join(document.tags[:1])[:40]
            raise InputError(f"the XML is none of DATEX II, Open511 and CIFS: it begins with <{start}>")
        raise InputError(
            "the JSON is none of WZDx, Open511, MDS policies, CIFS, Waze for Cities, GeoJSON and our own incidents"
        )
    return FORMATS[fits.index(max(fits))]

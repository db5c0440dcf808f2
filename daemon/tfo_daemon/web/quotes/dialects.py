"""The other ways in which OSRM's clients ask: options in the path, a raw `?` in a polyline, and a JSON body."""

import re
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

from tfo_daemon.protocol.decoding import as_utf_8
from tfo_daemon.protocol.unknown_fields import JSON_ERRORS
from tfo_daemon.web.quotes.questions import QuoteError

WITH_OPTIONS = "/with/{options}"  # goes before a quote's path, for a client that takes only a base URL

_OPTIONS_FIRST = re.compile(r"/with/([^/?]*)/")
_OPEN_POLYLINE = re.compile(r"([^?]*/)(polyline6?(?:\(|%28).*?(?:\)|%29)(?:\.\w+)?)(\?.*)?")
_WORD_LISTS = ("annotations", "exclude")  # Commas part their items, and semicolons those of the other options.


@web.middleware
async def with_usual_url(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Put a quote's places and options where OSRM has them, before the token and the region are read."""
    matched = request.match_info
    if "options" not in matched and not matched.get("coordinates", "").startswith("polyline"):
        return await handler(request)
    target = request.rel_url.raw_path_qs
    if "coordinates" in matched and (polyline := _OPEN_POLYLINE.fullmatch(target)):
        places = polyline[2].replace("?", "%3F")
        target = polyline[1] + places + (polyline[3] or "")
        matched["coordinates"] = URL(f"/{places}", encoded=True).path[1:]
    if options := _OPTIONS_FIRST.match(target):
        path, _, query = target.partition("?")
        target = f"{path}?{'&'.join(filter(None, [options[1], query]))}"
    return await handler(request.clone(rel_url=URL(target, encoded=True)))


def read_body(body: bytes) -> tuple[str, list[tuple[str, str]]]:
    """The places and the options of a quote that was posted as JSON, as they would stand in a URL."""
    try:
        fields = msgspec.json.decode(as_utf_8(body), type=dict[str, Any])
    except JSON_ERRORS as error:
        raise QuoteError("InvalidQuery", f"the body must be a JSON object: {str(error)[:200]}") from None
    if "coordinates" not in fields:
        raise QuoteError("InvalidQuery", "the body needs `coordinates`: [[LON, LAT], ...], or polyline(...)")
    for name in fields.keys() & {"region", "access_token"}:
        raise QuoteError("InvalidQuery", f"{name} goes in the URL, not in the body")
    if fields.pop("format", "json") != "json":
        raise QuoteError("InvalidOptions", "the only format is json")
    given = {name: value for name, value in fields.items() if value != []}
    texts = {name: _as_text(name, value, "," if name in _WORD_LISTS else ";,") for name, value in given.items()}
    return texts.pop("coordinates", ""), list(texts.items())


def _as_text(name: str, value: Any, separators: str) -> str:
    """`separators` has one for each level of arrays."""
    if isinstance(value, list) and separators:
        return separators[0].join(_as_text(name, item, separators[1:]) for item in value)
    if isinstance(value, list | dict):
        raise QuoteError("InvalidQuery", f"{name[:40]} has an object, or arrays that nest too deeply")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

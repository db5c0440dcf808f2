"""Which feeds the daemon polls, and how it reads them."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from tfo.errors import InputError
from tfo.files.csv_tables import column_rules
from tfo.files.text import normal_key
from tfo.parameters import Parameters, setting
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.protocol.messages import RULE_KINDS, SIZE_LIMITS
from tfo_daemon.protocol.position_fields import FieldMapping

FEED_NAME = re.compile(r"[A-Za-z0-9_.-]{1,40}")
_HEADER = re.compile(rf"(?:({FEED_NAME.pattern})=)?([A-Za-z0-9_-]+): *([!-~][ -~]*)")
# The column of each of our words that a sheet may have its own word for.
_WORDS = {
    "closure": "kind", "slowdown": "kind", "active": "status", "cleared": "status", "both": "direction",
    "forward": "direction", **dict.fromkeys(map(str, RULE_KINDS), "kind"),
}  # fmt: skip
OUR_COLUMNS = (
    "incident_id", "kind", "street", "from_street", "to_street", "between", "lat", "lon", "geometry", "osm_way_ids",
    "radius_m", "direction", "bearing_deg", "follow_road", "starts_at", "ends_at", "start_date", "start_time",
    "end_date", "end_time", "date", "minutes", "speed_kph", "speed_mph", "speed_factor", "allow_emergency", "schedule",
    "status", "description", "region", "profiles", "road_classes", "cost_factor", *SIZE_LIMITS, "max_vehicles", "per_s",
)  # fmt: skip


class Columns(NamedTuple):
    """The user's rules for a sheet: which title is which of our columns, and which of its words mean ours."""

    renamed: dict[str, str]
    words: dict[tuple[str, str], str]  # our word, by its column and their word

    @classmethod
    def parse(cls, rules: Sequence[str]) -> "Columns":
        meant = column_rules((re.sub(r"^\s*id\s*=", "incident_id=", rule) for rule in rules), (*OUR_COLUMNS, *_WORDS))
        return cls(
            {title: name for title, name in meant.items() if name not in _WORDS},
            {(_WORDS[ours], normal_key(word)): ours for word, ours in meant.items() if ours in _WORDS},
        )

    def translated(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {column: ours for (column, word), ours in self.words.items() if fields.get(column) == word}


class Feed(NamedTuple):
    """`name` is what logs, metrics and ids show, since a URL may hold a key."""

    name: str
    location: str

    @property
    def is_url(self) -> bool:
        return self.location.lower().startswith(("http://", "https://"))

    @classmethod
    def parse(cls, text: str) -> "Feed":
        """`NAME=LOCATION`, or a location alone."""
        name, equals, location = text.partition("=")
        return cls(name, cls.at(location).location) if equals and FEED_NAME.fullmatch(name) else cls.at(text)

    @classmethod
    def at(cls, location: str) -> "Feed":
        """The feed at a URL or a path, with a name made from that."""
        feed = cls("", location)
        if not feed.location or ("://" in feed.location and not feed.is_url):
            raise InputError("a feed must be a file, or an http or https URL")
        try:
            path = urlsplit(feed.location).path if feed.is_url else str(Path(feed.location).expanduser().absolute())
        except (ValueError, RuntimeError) as error:
            raise InputError(f"a feed's location is not valid: {error}") from error
        location = feed.location if feed.is_url else path
        stem = "url" if feed.is_url else re.sub(r"[^A-Za-z0-9_-]", "_", PurePosixPath(path).stem)[:24]
        return cls(f"{stem}-{zlib.crc32(location.encode(errors='replace')):08x}", location)


class RequestHeader(NamedTuple):
    feed: str
    name: str
    value: str


@dataclass(frozen=True, kw_only=True)
class FeedSettings(Parameters):
    incident_feeds: tuple[str, ...] = setting((), "Incident feeds to poll, each [NAME=]URL or [NAME=]FILE.")
    incident_poll_s: float = setting(60.0, "Time between fetches of an incident feed.", above=0)
    position_feeds: tuple[str, ...] = setting((), "GTFS-Realtime or JSON positions to poll, given likewise.")
    position_poll_s: float = setting(15.0, "Time between fetches of a position feed.", above=0)
    feed_timeout_s: float = setting(30.0, "Time that one fetch may take.", above=0)
    feed_time_zone: str | None = setting(None, "Zone of a feed's weekly hours, and of its times that name none.")
    feed_columns: tuple[str, ...] = setting((), "Titles of a sheet's columns, and its words for ours: OURS=THEIRS.")
    feed_geographies: str | None = setting(None, "URL or file of MDS geographies, if not beside their policies.")
    feed_provider_id: str | None = setting(None, "The fleet's MDS provider id, for policies that name providers.")
    feed_headers: tuple[str, ...] = setting(
        (), "Request headers, each FEED=Header: value. Prefer TFO_FEED_HEADERS to the flag."
    )
    feed_headers_file: Path | None = setting(None, "File of such headers, one a line. It is read at each poll.")
    position_fields: tuple[str, ...] = setting((), "Where positions in other JSON keep each field: OURS=THEIRS[:UNIT].")

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [Feed.parse(text).name for text in (*self.incident_feeds, *self.position_feeds)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two feeds are called {repeated[0]!r}")
        if self.feed_time_zone:
            time_zone(self.feed_time_zone)
        if self.feed_geographies:
            Feed.at(self.feed_geographies)
        Columns.parse(self.feed_columns)
        FieldMapping(self.position_fields)

    def request_headers(self) -> list[RequestHeader]:
        """From the setting and from its file. The errors never quote a header, which may hold a key."""
        entries = [(f"entry {number} of feed_headers", text) for number, text in enumerate(self.feed_headers, start=1)]
        if path := self.feed_headers_file:
            try:
                lines = path.read_text(encoding="utf-8-sig").splitlines()
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", "it is not UTF-8")
                raise InputError(f"cannot read feed_headers_file {path}: {cause}") from None
            entries += [(f"line {number} of {path}", text) for number, text in enumerate(lines, start=1)]
        headers = []
        for where, text in entries:
            if match := _HEADER.fullmatch(text.strip()):
                headers.append(RequestHeader(match[1] or "", match[2], match[3]))
            elif text.strip() and not text.lstrip().startswith("#"):
                raise InputError(f"{where} must be FEED=Header: value, in ASCII")
        return headers

    def headers_for(self, *names: str) -> dict[str, str]:
        """The request headers of the feeds with these names. The name of a header that names no feed is ""."""
        return {header.name.title(): header.value for header in self.request_headers() if header.feed in names}

    def secrets(self, speed_feed: str | None) -> list[str]:
        """The keys that the daemon's log must hide. Raises `InputError` for a header that is for no polled feed."""
        polled = {Feed.parse(text).name for text in (*self.incident_feeds, *self.position_feeds, speed_feed) if text}
        headers = self.request_headers()
        for number, header in enumerate(headers, start=1):
            if header.feed not in polled:
                names = ", ".join(sorted(polled)) or "none"
                raise InputError(f"feed header {number} must start with FEED=, for a polled feed (there are: {names})")
        return [header.value.split()[-1] for header in headers if header.name.lower() != "accept"]

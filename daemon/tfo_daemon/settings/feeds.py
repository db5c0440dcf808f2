"""Which feeds the daemon polls, and how it reads them."""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import urlsplit

from tfo.errors import InputError
from tfo.parameters import Parameters, setting
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.protocol.position_fields import FieldMapping

FEED_NAME = re.compile(r"[A-Za-z0-9_.-]{1,40}")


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


@dataclass(frozen=True, kw_only=True)
class FeedSettings(Parameters):
    incident_feeds: tuple[str, ...] = setting((), "Incident feeds to poll, each [NAME=]URL or [NAME=]FILE.")
    incident_poll_s: float = setting(60.0, "Time between fetches of an incident feed.", above=0)
    position_feeds: tuple[str, ...] = setting((), "GTFS-Realtime vehicle positions to poll, given likewise.")
    position_poll_s: float = setting(15.0, "Time between fetches of a position feed.", above=0)
    feed_timeout_s: float = setting(30.0, "Time that one fetch may take.", above=0)
    feed_time_zone: str | None = setting(None, "Zone of a feed's weekly hours, and of its times that name none.")
    position_fields: tuple[str, ...] = setting((), "Where positions in other JSON keep each field: OURS=THEIRS[:UNIT].")

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [Feed.parse(text).name for text in (*self.incident_feeds, *self.position_feeds)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two feeds are called {repeated[0]!r}")
        if self.feed_time_zone:
            time_zone(self.feed_time_zone)
        FieldMapping(self.position_fields)

"""Fetching and reading all of a feed: each of its pages, and the geographies that MDS policies refer to."""

import asyncio
import re
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from tfo.errors import InputError
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.feeds.fetching import Fetcher
from tfo_daemon.feeds.formats.mds import NeedsGeographies
from tfo_daemon.feeds.snapshots import FeedSnapshot, read_snapshot
from tfo_daemon.settings.feeds import Feed

MAX_PAGES = 1000


async def load(fetcher: Fetcher, name: str, prefix: str) -> FeedSnapshot:
    """Read the fetcher's feed. `name` stands for the feed in errors, and `prefix` goes before its events' ids.

    If any page fails, this raises `InputError`, so that no event is taken to have left the feed.
    """
    feed = fetcher.feed
    loader = _Loader(fetcher, name, prefix)
    snapshot = await loader.read(feed)
    seen = {feed.location}
    page = feed
    while snapshot.next_page and feed.is_url:
        page = feed._replace(location=_next_url(page.location, snapshot.next_page))
        if page.location in seen or len(seen) == MAX_PAGES:
            raise InputError(f"its pages go round in a circle, or are over {MAX_PAGES}")
        seen.add(page.location)
        try:
            snapshot.extend(await loader.read(page), fetcher.limits)
        except InputError as error:
            raise InputError(f"page {len(seen)}: {error}") from error
    if snapshot.next_page:
        snapshot.is_partial = True
        snapshot.notes.append("this is one page of several, so missing events are not cleared: give its URL instead")
    return snapshot


class _Loader:
    def __init__(self, fetcher: Fetcher, name: str, prefix: str) -> None:
        self._fetcher = fetcher
        self._name = name
        self._prefix = prefix
        self._settings = fetcher.settings
        self._limits = fetcher.limits
        self._bytes = 0
        self._geographies: bytes | None = None

    async def read(self, page: Feed) -> FeedSnapshot:
        data = await self._fetch(page)
        try:
            return await asyncio.to_thread(self._snapshot, data)
        except NeedsGeographies:
            location = self._settings.feed_geographies or _beside(self._fetcher.feed)
        try:
            self._geographies = await self._fetch(Feed.at(location))
        except InputError as error:
            raise InputError(f"{self._name}: the policies' geographies (`feed_geographies`): {error}") from error
        return await asyncio.to_thread(self._snapshot, data)

    async def _fetch(self, feed: Feed) -> bytes:
        limit = self._limits.max_body_bytes
        data = await self._fetcher.fetch(feed)
        self._bytes += len(data)
        if self._bytes > limit:
            raise InputError(f"the feed's parts are over {limit} bytes in all")
        return data

    def _snapshot(self, data: bytes) -> FeedSnapshot:
        settings = self._settings
        zone = time_zone(settings.feed_time_zone) if settings.feed_time_zone else None
        return read_snapshot(
            data,
            self._name,
            self._limits,
            zone,
            self._prefix,
            columns=settings.feed_columns,
            geographies=self._geographies,
            provider_id=settings.feed_provider_id,
        )


def _beside(feed: Feed) -> str:
    """MDS publishes `geographies.json` beside `policies.json`, and `/geographies` beside `/policies`."""
    url = urlsplit(feed.location) if feed.is_url else None
    path, count = re.subn(r"polic(?:ies|y)(?=[^/]*/?$)", "geographies", url.path if url else feed.location, count=1)
    if url:
        return url._replace(path=path if count else urljoin(path, "geographies")).geturl()
    return path if count else str(Path(path).with_name("geographies.json"))


def _next_url(current: str, link: str) -> str:
    """It stays on the feed's own server, and keeps the parameters that the link leaves out, such as a key."""
    here = urlsplit(current)
    try:
        there = urlsplit(urljoin(current, link))
        is_same_server = (there.hostname, there.port) == (here.hostname, here.port)
    except ValueError as error:
        raise InputError("the link to its next page is not a URL") from error
    if not is_same_server:
        raise InputError("its next page is on another server, and is not fetched")
    given = dict(parse_qsl(there.query, keep_blank_values=True))
    kept = urlencode([(key, value) for key, value in parse_qsl(here.query) if key not in given])
    return here._replace(path=there.path, query="&".join(filter(None, (there.query, kept)))).geturl()

"""Getting a feed's bytes, whole or not at all, from a file or by HTTP."""

import asyncio
import re
import time
from collections.abc import Mapping, Sequence
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import NamedTuple

import aiohttp
from yarl import URL

from tfo.errors import InputError
from tfo.files.compression import unpacked
from tfo.files.text import read_bytes
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.settings.feeds import Feed, FeedSettings

MAX_REDIRECTS = 10
LONGEST_RETRY_AFTER_S = 86_400.0

_REDIRECTS = (301, 302, 303, 307, 308)
_ANY_TYPE = "*/*"
# An MDS server must be asked for one version, and answers 406 if it does not have that one.
_MDS_TYPES = [f"application/vnd.mds+json;version={version}" for version in ("2.0", "2.1", "1.2", "1.1", "1.0")]
_MDS_PATH = re.compile(r"/(?:policies|geographies|telemetry)(?:/[0-9a-f-]*)?$")


class _Copy(NamedTuple):
    """A body as it was last sent, with the request headers that ask whether it has changed since."""

    body: bytes
    conditions: dict[str, str]


class _NotAcceptable(InputError):
    pass


class Fetcher:
    """Fetches the documents of one feed, and remembers from poll to poll what its server has said.

    The feed's request headers go only to the origin (scheme, host and port) of the feed's own URL. They are those
    given for the feed's name, or else for `header_names`.
    """

    def __init__(
        self, feed: Feed, settings: FeedSettings, limits: Limits, *, header_names: Sequence[str] | None = None
    ) -> None:
        self.feed = feed
        self.settings = settings
        self.limits = limits
        self.not_before_s = 0.0  # by `time.monotonic`, from a `Retry-After`
        self._header_names = header_names or [feed.name]
        self._accepted_type: str | None = None
        self._copies = dict[str, _Copy]()  # from the last poll, by URL
        self._fresh = dict[str, _Copy]()

    async def fetch(self, document: Feed | None = None) -> bytes:
        """The feed, or another of its documents, unpacked.

        Raises `InputError` if the answer is an error, late, cut off or too large. The error quotes neither the URL nor
        a header, since either may hold a key.
        """
        document = document or self.feed
        limit = self.limits.max_body_bytes
        if document.is_url:
            data = await self._download(document.location)
        else:
            data = await asyncio.to_thread(read_bytes, Path(document.location), limit)
        return await asyncio.to_thread(unpacked, data, limit)

    def end_poll(self, *, has_failed: bool) -> None:
        """Keep this poll's documents for the next poll's conditional requests. After a failure, all are asked anew."""
        self._copies = {} if has_failed else self._fresh
        self._fresh = {}

    async def _download(self, location: str) -> bytes:
        own_headers = await asyncio.to_thread(self.settings.headers_for, *self._header_names)
        timeout_s = self.settings.feed_timeout_s
        try:
            url = URL(location)
            if not (self.feed.is_url and _same_origin(url, URL(self.feed.location))):
                own_headers = {}
            # The body is unpacked by `unpacked`, which stops at the limit.
            async with (
                asyncio.timeout(timeout_s),
                aiohttp.ClientSession(
                    timeout=aiohttp.ClientTimeout(), auto_decompress=False, trust_env=True
                ) as session,
            ):
                return await self._negotiate(session, url, own_headers)
        except InputError:
            raise
        except TimeoutError as error:
            raise InputError(f"the fetch took over {timeout_s:g} s") from error
        except aiohttp.ClientPayloadError:
            raise InputError("the answer was cut off") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise InputError(f"the fetch failed ({type(error).__name__})") from None

    async def _negotiate(self, session: aiohttp.ClientSession, url: URL, own_headers: dict[str, str]) -> bytes:
        """Ask for each media type in turn, starting with the one that the server last accepted."""
        usual = [*_MDS_TYPES, _ANY_TYPE] if _MDS_PATH.search(url.path) else [_ANY_TYPE, *_MDS_TYPES]
        *first, last = [_ANY_TYPE] if "Accept" in own_headers else sorted(usual, key=lambda t: t != self._accepted_type)
        for media_type in first:
            try:
                return await self._request(session, url, media_type, own_headers)
            except _NotAcceptable:
                continue
        return await self._request(session, url, last, own_headers)

    async def _request(
        self, session: aiohttp.ClientSession, url: URL, media_type: str, own_headers: dict[str, str]
    ) -> bytes:
        """Redirects are followed here, because aiohttp would pass on every header but `Authorization`."""
        for _ in range(MAX_REDIRECTS + 1):
            copy = self._copies.get(str(url))
            headers = {"Accept": media_type, "Accept-Encoding": "gzip", "User-Agent": "tfo"}
            headers |= (copy.conditions if copy else {}) | own_headers
            async with session.get(url, headers=headers, allow_redirects=False) as response:
                if response.status in _REDIRECTS and "Location" in response.headers:
                    target = _redirected(url, response.headers["Location"])
                    own_headers = own_headers if _same_origin(url, target) else {}
                    url = target
                    continue
                if not (response.status == 304 and copy):
                    self._check_status(response)
                    copy = _Copy(await self._body(response), _conditions(response.headers))
                if copy.conditions:
                    self._fresh[str(url)] = copy
                self._accepted_type = media_type
                return copy.body
        raise InputError(f"the server redirected over {MAX_REDIRECTS} times")

    def _check_status(self, response: aiohttp.ClientResponse) -> None:
        if response.status == 200:
            return
        message = f"the server answered {response.status}"
        if (wait_s := retry_after_s(response.headers)) is not None:
            self.not_before_s = time.monotonic() + wait_s
            raise InputError(f"{message}, and asks for a wait of {wait_s:.0f} s")
        if response.status in (401, 403):
            raise InputError(f"{message}; a key in a header goes in `feed_headers`, and only to the feed's own origin")
        raise (_NotAcceptable if response.status in (406, 415) else InputError)(message)

    async def _body(self, response: aiohttp.ClientResponse) -> bytes:
        limit = self.limits.max_body_bytes
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if max(len(body), response.content_length or 0) > limit:
                raise InputError(f"the feed is over {limit} bytes")
        return bytes(body)


def retry_after_s(headers: Mapping[str, str]) -> float | None:
    """`Retry-After` is seconds or a date. A date is compared with the server's own clock, if the server gives it."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(?:\.[0-9]+)?", text):
        return min(float(text), LONGEST_RETRY_AFTER_S)
    if (until_s := _http_date_s(text)) is None:
        return None
    now_s = _http_date_s(headers.get("Date", "")) or time.time()
    return min(max(until_s - now_s, 0), LONGEST_RETRY_AFTER_S)


def _http_date_s(text: str) -> float | None:
    try:
        return float(mktime_tz(date)) if (date := parsedate_tz(text)) else None
    except (ValueError, OverflowError):
        return None


def _conditions(headers: Mapping[str, str]) -> dict[str, str]:
    """A feed that was changed within the second of the answer may change again within it, with the same date."""
    conditions = {"If-None-Match": headers.get("ETag", "")}
    if headers.get("Last-Modified") != headers.get("Date"):
        conditions["If-Modified-Since"] = headers.get("Last-Modified", "")
    return {name: value for name, value in conditions.items() if value and value.isascii() and value.isprintable()}


def _same_origin(one: URL, other: URL) -> bool:
    return (one.scheme, one.host, one.port) == (other.scheme, other.host, other.port)


def _redirected(url: URL, location: str) -> URL:
    """A user and a password in the URL are kept within its origin."""
    target = url.join(URL(location))
    if target.scheme not in ("http", "https"):
        raise InputError("the server redirected to a location that is not an http or https URL")
    if url.user and not target.user and _same_origin(url, target):
        return target.with_user(url.user).with_password(url.password)
    return target

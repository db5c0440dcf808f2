"""The shared store. Whoever loads a region begins a new *term*, and saves of earlier terms are turned away.

A region has six keys, in one cluster slot: `tfo:{region}:` and one of the names in `_Keys`.
"""

import asyncio
import contextlib
import functools
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import redis
import structlog
from redis.backoff import NoBackoff
from redis.retry import Retry

from tfo.errors import InputError
from tfo_daemon.stores.base import Commit, Deposed, Forgotten, StoreError

T = TypeVar("T")

FORMAT_VERSION = 2  # 1 had no `records`, and is read as it is
CONNECT_S = 2.0
REPLY_S = 10.0
OWNER_SILENT_S = 5.0  # longer than a new owner waits before its first save
_DEPOSED = -1
_FORGOTTEN = -2
_OVERTAKEN = -3
_REPRESENTATION = re.compile(r"<redis\..*?\)> - ")  # of each Sentinel's client, which would crowd out the cause

# A term is at least the server's time in milliseconds, so terms keep growing even if Redis loses its data.
_CLAIM = """
local meta = redis.call('HMGET', KEYS[1], 'format', 'term', 'highest_version', 'final', 'refusals')
if tonumber(meta[1] or 0) > tonumber(ARGV[1]) then return {meta[1]} end
local now = redis.call('TIME')
local term = string.format('%.0f', math.max((meta[2] or 0) + 1, now[1] * 1000 + math.floor(now[2] / 1000)))
redis.call('HSET', KEYS[1], 'format', ARGV[1], 'term', term, 'serial', 0, 'final', 0)
return {ARGV[1], term, meta[3] or '0', meta[4] or '1', meta[5] or '0'}
"""

# Each save has a serial number. It shows a store that has gone back in time, and a save that was long on its way.
_SAVE = f"""#!lua
local term, serial, confirmed = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local meta = redis.call('HMGET', KEYS[1], 'term', 'serial', 'refusals')
local stored_term, stored_serial = tonumber(meta[1] or 0), tonumber(meta[2] or 0)
if stored_term > term then
  redis.call('HINCRBY', KEYS[1], 'refusals', 1)
  return {_DEPOSED}
end
if stored_term == term and stored_serial >= serial then return {_OVERTAKEN} end
if ARGV[5] == '1' then
  redis.call('UNLINK', KEYS[2], KEYS[3], KEYS[5])
elseif stored_term < term or stored_serial < confirmed then
  return {_FORGOTTEN}
end
redis.call('HSET', KEYS[1], 'format', ARGV[1], 'term', ARGV[2], 'serial', ARGV[3], 'final', ARGV[6],
  'highest_version', ARGV[7])
if ARGV[8] ~= '' then redis.call('SET', KEYS[4], ARGV[8]) end
local first_incident = 12 + 2 * ARGV[9]
local first_record = first_incident + 2 * ARGV[10]
local first_archived = first_record + 2 * ARGV[11]
for i = 12, #ARGV, 2 do
  local key = KEYS[i < first_incident and 2 or i < first_record and 3 or i < first_archived and 5 or 6]
  if ARGV[i + 1] == '' then redis.call('HDEL', key, ARGV[i]) else redis.call('HSET', key, ARGV[i], ARGV[i + 1]) end
end
return tonumber(meta[3] or 0)
"""


class _Keys(NamedTuple):
    """In the order of the scripts' KEYS."""

    meta: str
    assignments: str
    incidents: str
    speeds: str
    records: str
    archive: str


def _keys_of(region: str) -> _Keys:
    return _Keys(*(f"tfo:{{{region}}}:{part}" for part in _Keys._fields))


def client_of(options: dict[str, Any], reply_s: float = REPLY_S) -> Any:
    """A client of the primary, which never tries again by itself."""
    options = options | {"socket_connect_timeout": CONNECT_S, "socket_timeout": reply_s, "retry": Retry(NoBackoff(), 0)}
    if not (sentinel := options.pop("sentinel", None)):
        return redis.Redis(**options)
    to_sentinels = options | {"db": 0, "username": None, "password": sentinel.password, "socket_timeout": CONNECT_S}
    return redis.Sentinel(sentinel.addresses, sentinel_kwargs=to_sentinels).master_for(sentinel.primary, **options)


class RedisStore:
    """It uses the blocking client on a thread, as packing a whole fleet's routes would stall the event loop."""

    name = "redis"
    shared = True

    def __init__(self, options: dict[str, Any], region: str) -> None:
        self._redis = client_of(options)
        self._keys = _keys_of(region)
        self._region = region
        self._thread = ThreadPoolExecutor(1, "tfo-redis")
        self._serial = self._confirmed = 0
        self.term = self.refusals = 0

    async def is_vacant(self) -> bool:
        """Whether the region has never had an owner, or its last one stopped cleanly."""
        return await self._on_thread(lambda: self._redis.hget(self._keys.meta, "final")) != b"0"

    async def load(self) -> Commit:
        return await self._on_thread(self._load)

    async def save(self, commit: Commit) -> None:
        await self._on_thread(lambda: self._save(commit))

    async def read(self, name: str) -> bytes | None:
        return await self._on_thread(lambda: self._redis.hget(self._keys.archive, name))

    async def archive_names(self) -> list[str]:
        return [name.decode() for name in await self._on_thread(lambda: self._redis.hkeys(self._keys.archive))]

    async def has_live_owner(self) -> bool:
        """An owner saves every second, even when nothing has changed."""
        if await self.is_vacant():
            return False
        last_save = functools.partial(self._redis.hmget, self._keys.meta, "term", "serial")
        before = await self._on_thread(last_save)
        await asyncio.sleep(OWNER_SILENT_S)
        return bool(await self._on_thread(last_save) != before)

    async def records_elsewhere(self, name: str) -> dict[str, bytes | None]:
        def look() -> dict[str, bytes | None]:
            regions = {key.decode()[5:-6] for key in self._redis.scan_iter("tfo:{*}:meta", count=10_000)}
            others = {region: _keys_of(region) for region in regions - {self._region}}
            vacant = {region: keys for region, keys in others.items() if self._redis.hget(keys.meta, "final") != b"0"}
            return {region: self._redis.hget(keys.records, name) for region, keys in vacant.items()}

        try:
            return await self._on_thread(look)
        except StoreError:  # Its account may be limited to this region's keys.
            return {}

    async def close(self) -> None:
        self._thread.submit(self._redis.close)
        self._thread.shutdown(wait=False)

    async def _on_thread(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except (redis.RedisError, OSError) as error:
            # After a failover this may be a replica's connection. A new one finds the primary, by name or Sentinel.
            with contextlib.suppress(RuntimeError):  # It is closed already.
                self._thread.submit(self._redis.connection_pool.disconnect)
            raise StoreError(f"Redis: {_REPRESENTATION.sub('', str(error))[:300]}") from error

    def _load(self) -> Commit:
        found, *meta = map(int, self._redis.eval(_CLAIM, 1, self._keys.meta, FORMAT_VERSION))
        if found > FORMAT_VERSION:
            raise InputError(f"the state in Redis has format {found}, from a newer TFO; this reads {FORMAT_VERSION}")
        self.term, highest_version, final, self.refusals = meta
        self._serial = self._confirmed = 0
        self._warn_if_volatile()
        assignments, incidents, records = (
            {name.decode(): body for name, body in self._redis.hscan_iter(key, count=1000)}
            for key in (self._keys.assignments, self._keys.incidents, self._keys.records)
        )
        return Commit(
            assignments,
            incidents,
            highest_version,
            self._redis.get(self._keys.speeds),
            final=bool(final),
            records=records,
        )

    def _warn_if_volatile(self) -> None:
        try:
            config = self._redis.config_get("append*")
        except redis.ResponseError:  # Managed services hide their configuration.
            return
        if (config.get("appendonly"), config.get("appendfsync")) != ("yes", "always"):
            structlog.get_logger().warning("Redis may lose confirmed writes: set appendonly yes, appendfsync always")

    def _save(self, commit: Commit) -> None:
        self._serial += 1
        head: list[int | bytes] = [
            FORMAT_VERSION,
            self.term,
            self._serial,
            self._confirmed,
            int(commit.whole),
            int(commit.final),
        ]
        head += [commit.highest_version, commit.window or b"", *map(len, commit.tables.values())]
        tables = (*commit.tables.values(), commit.archive)
        rows = [part for table in tables for n, b in table.items() for part in (n, b or b"")]
        answer = self._redis.eval(_SAVE, len(self._keys), *self._keys, *head, *rows)
        if answer == _DEPOSED:
            raise Deposed(f"another daemon has taken region {self._region!r} over")
        if answer == _FORGOTTEN:
            raise Forgotten("Redis has lost writes that it had confirmed")
        self._confirmed = self._serial
        self.refusals = max(answer, 0)

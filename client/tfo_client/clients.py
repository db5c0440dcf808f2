"""The two clients, which differ only in how they wait. httpx is slow to import, so it is imported when one is made."""

import contextlib
import io
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar
from urllib.parse import parse_qsl

from tfo_client.calls import Attempts, Call, ClientError, decode
from tfo_client.routes import ApiRoutes
from tfo_daemon.protocol.live import Alert, VehicleState
from tfo_daemon.protocol.messages import Assignment, encode

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")
Event = Assignment | VehicleState | Alert
Topic = Literal["assignments", "vehicles", "alerts"]

DEFAULT_URL = "http://127.0.0.1:8080"
SILENCE_S = 30.0  # The daemon writes to a stream of events every 10 s, so one that is silent for longer is dead.
REOPEN_S = 0.1
_EVENTS: dict[bytes, type[Event]] = {b"assignment": Assignment, b"vehicle": VehicleState, b"alert": Alert}


class _Connection(ApiRoutes):
    """A call that does no harm twice is tried again for `retry_s` while the daemon is away or busy."""

    _http: Any

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        region: str | None = None,
        timeout_s: float = 120.0,
        retry_s: float = 30.0,
    ) -> None:
        import httpx

        super().__init__()
        if token and not token.isprintable():
            raise ClientError("the token has a line break, or another character that no token can have")
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._region = {"region": region} if region else {}
        self._timeout_s = timeout_s
        self._retry_s = retry_s
        self._has_answered = False
        self._failures = httpx.HTTPError, httpx.InvalidURL
        headers = {b"Authorization": f"Bearer {token}".encode(errors="replace")} if token else {}
        kind = httpx.AsyncClient if isinstance(self, AsyncClient) else httpx.Client
        self._http = kind(headers=headers, follow_redirects=True)

    def _request_of(self, call: Call[Any]) -> "httpx.Request":
        is_file = isinstance(call.body, bytes | io.IOBase)  # The daemon may take long to learn from one.
        read_s = None if is_file else SILENCE_S if call.path == "/v1/events" else self._timeout_s
        path, _, query = call.path.partition("?")
        request: httpx.Request = self._http.build_request(
            call.method,
            self._url + path,
            content=call.body if is_file or call.body is None else encode(call.body),
            params=[*parse_qsl(query, keep_blank_values=True), *(self._region | call.parameters()).items()],
            headers={"Content-Type": "application/json"},
            timeout=(self._timeout_s, read_s, self._timeout_s, None),
        )
        return request

    def _events_call(self, topics: Sequence[Topic], cursor: str) -> Call[None]:
        return Call("GET", "/v1/events", lambda _: None, query={"topics": ",".join(topics), "after": cursor})

    def _broke_off(self, path: str, error: Exception) -> ClientError:
        return ClientError(f"the daemon's answer to {path} broke off ({type(error).__name__})")


class _EventReader:
    """Server-sent events, from pieces of a stream that may end anywhere."""

    def __init__(self, client: _Connection, cursor: str) -> None:
        self.cursor = cursor
        self._client = client
        self._rest = b""

    def read(self, piece: bytes) -> Iterator[Event]:
        *blocks, self._rest = (self._rest + piece).split(b"\n\n")
        for block in blocks:
            fields = dict(line.partition(b": ")[::2] for line in block.split(b"\n"))
            self.cursor = fields.get(b"id", b"").decode() or self.cursor
            if kind := _EVENTS.get(fields.get(b"event", b"")):
                event = decode(fields[b"data"], kind)
                if not isinstance(event, Assignment) or self._client._is_newest(event):
                    yield event


def _write_private(file: Path | str, data: bytes) -> None:
    """A new file is readable only by its owner, since a backup holds the fleet's movements."""
    Path(file).touch(0o600)
    Path(file).write_bytes(data)


class Client(_Connection):
    is_async: Literal[False] = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def events(self, topics: Sequence[Topic] = ("assignments",)) -> Iterator[Event]:
        """The newest message about each vehicle or alert, and then every later one. It reconnects by itself."""
        cursor = ""
        while True:
            reader = _EventReader(self, cursor)
            response = self._open(self._events_call(topics, cursor), stream=True)
            with contextlib.closing(response), contextlib.suppress(*self._failures):
                for piece in response.iter_bytes():
                    yield from reader.read(piece)
            cursor = reader.cursor
            time.sleep(REOPEN_S)

    def download(self, path: str, **query: Any) -> Iterator[bytes]:
        """A long answer, piece by piece."""
        with contextlib.closing(self._open(Call("GET", path, lambda _: None, query=query), stream=True)) as response:
            try:
                yield from response.iter_bytes()
            except self._failures as error:
                raise self._broke_off(path, error) from error

    def backup(self, file: Path | str) -> None:
        """Write a backup of the region, which `tfo restore` takes."""
        _write_private(file, b"".join(self.download("/v1/backup")))

    def _send(self, call: Call[T]) -> T:
        return call.read(self._open(call))

    def _open(self, call: Call[Any], *, stream: bool = False) -> "httpx.Response":
        attempts = Attempts(call, self._retry_s)
        while True:
            try:
                response: httpx.Response = self._http.send(self._request_of(call), stream=stream)
                if not response.is_success:
                    response.read()
            except self._failures as error:
                time.sleep(attempts.after_failure(error, self._url, self._has_answered))
                continue
            self._has_answered = True
            if (wait_s := attempts.after_answer(response)) is None:
                call.check(response)
                return response
            time.sleep(wait_s)


class AsyncClient(_Connection):
    is_async: Literal[True] = True

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def events(self, topics: Sequence[Topic] = ("assignments",)) -> AsyncIterator[Event]:
        """The newest message about each vehicle or alert, and then every later one. It reconnects by itself."""
        import asyncio  # Slow to import, for a program that only blocks.

        cursor = ""
        while True:
            reader = _EventReader(self, cursor)
            async with contextlib.aclosing(
                await self._open(self._events_call(topics, cursor), stream=True)
            ) as response:
                with contextlib.suppress(*self._failures):
                    async for piece in response.aiter_bytes():
                        for event in reader.read(piece):
                            yield event
            cursor = reader.cursor
            await asyncio.sleep(REOPEN_S)

    async def download(self, path: str, **query: Any) -> AsyncIterator[bytes]:
        """A long answer, piece by piece."""
        call = Call("GET", path, lambda _: None, query=query)
        async with contextlib.aclosing(await self._open(call, stream=True)) as response:
            try:
                async for piece in response.aiter_bytes():
                    yield piece
            except self._failures as error:
                raise self._broke_off(path, error) from error

    async def backup(self, file: Path | str) -> None:
        """Write a backup of the region, which `tfo restore` takes."""
        import asyncio

        await asyncio.to_thread(_write_private, file, b"".join([each async for each in self.download("/v1/backup")]))

    async def _send(self, call: Call[T]) -> T:
        return call.read(await self._open(call))

    async def _open(self, call: Call[Any], *, stream: bool = False) -> "httpx.Response":
        import asyncio

        attempts = Attempts(call, self._retry_s)
        while True:
            try:
                response: httpx.Response = await self._http.send(self._request_of(call), stream=stream)
                if not response.is_success:
                    await response.aread()
            except self._failures as error:
                await asyncio.sleep(attempts.after_failure(error, self._url, self._has_answered))
                continue
            self._has_answered = True
            if (wait_s := attempts.after_answer(response)) is None:
                call.check(response)
                return response
            await asyncio.sleep(wait_s)

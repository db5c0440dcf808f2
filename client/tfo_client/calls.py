"""One request, apart from how it is sent: what it holds, how its answer is read, and when it is sent again."""

import random
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import msgspec

from tfo.errors import InputError

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")

FIRST_WAIT_S = 0.1
LONGEST_WAIT_S = 2.0
UNKNOWN_ADDRESS_S = 0.5  # An address that has never answered is more likely wrong than away.


class ClientError(InputError):
    """The daemon refused a request, with this HTTP `status` and JSON `body`, or gave no answer that could be read."""

    def __init__(self, message: str, status: int | None = None, body: Any = None) -> None:
        super().__init__(message)
        self.status = status
        self.body = body


@dataclass
class Call(Generic[T]):
    method: str
    path: str
    read: Callable[["httpx.Response"], T]
    body: Any = None  # bytes and open files are sent as they are, and anything else as JSON
    query: Mapping[str, Any] = field(default_factory=dict)  # None is left out
    repeatable: bool = False  # sending it twice does no harm. A GET always is.
    tolerate: Collection[int] = ()

    def parameters(self) -> dict[str, Any]:
        given = {name: value for name, value in self.query.items() if value is not None}
        if any(isinstance(value, datetime) and not value.tzinfo for value in given.values()):
            raise ClientError("a time needs its zone")
        return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in given.items()}

    def check(self, response: "httpx.Response") -> None:
        """Raises the daemon's own reason. The response must have been read."""
        if response.is_success or response.status_code in self.tolerate:
            return
        body = None
        try:
            body = response.json()
            reason = str((body[0] if isinstance(body, list) else body)["error"])
        except (ValueError, LookupError, TypeError):
            reason = f"{response.url} answered {response.status_code} {response.reason_phrase}"
        raise ClientError(reason, response.status_code, body)


def decode(data: bytes | str, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(data, type=kind)
    except msgspec.DecodeError as error:
        raise ClientError(f"the answer is not what this version of the client expects: {error}") from error


def as_json(kind: type[T]) -> Callable[["httpx.Response"], T]:
    return lambda response: decode(response.content, kind)


class Attempts:
    """The waits between the attempts at one call, which grow, and end after `retry_s`."""

    def __init__(self, call: Call[Any], retry_s: float) -> None:
        self._is_repeatable = call.repeatable or call.method == "GET"
        self._tolerated = call.tolerate
        self._retry_s = retry_s
        self._failed_at: float | None = None
        self._wait_s = FIRST_WAIT_S

    def after_answer(self, response: "httpx.Response") -> float | None:
        """How long to wait, or None if this answer is final. A 429 with no Retry-After is a limit, and not a queue."""
        status = response.status_code
        asked = response.headers.get("Retry-After", "")
        is_passing = status in (502, 503, 504) or (status == 429 and bool(asked))
        if not (is_passing and self._is_repeatable) or status in self._tolerated:
            return None
        return self._next_wait(self._retry_s, float(asked) if asked.isdecimal() else 0.0)

    def after_failure(self, error: Exception, url: str, has_answered: bool) -> float:
        """How long to wait. Raises `ClientError` if the call is not to be tried again."""
        import httpx

        kind = type(error).__name__
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.InvalidURL | httpx.UnsupportedProtocol):
            wait_s = self._next_wait(self._retry_s if has_answered else min(self._retry_s, UNKNOWN_ADDRESS_S))
        elif self._is_repeatable:
            is_cut = isinstance(error, httpx.NetworkError | httpx.RemoteProtocolError)
            wait_s = self._next_wait(self._retry_s) if is_cut and has_answered else None
        else:
            raise ClientError(f"the answer from {url} was lost ({kind}): the request may have taken effect") from error
        if wait_s is None:
            raise ClientError(f"no daemon answers at {url} ({kind}): is `tfo serve` running at that --url?") from error
        return wait_s

    def _next_wait(self, within_s: float, at_least_s: float = 0.0) -> float | None:
        now = time.monotonic()
        self._failed_at = self._failed_at or now
        wait_s = max(self._wait_s * random.uniform(0.5, 1.0), at_least_s)
        self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        return wait_s if now + wait_s <= self._failed_at + within_s else None

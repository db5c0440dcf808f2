"""A small blocking client of the HTTP API, for the commands and the simulator."""

import io
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

import msgspec
import requests

from tfo.errors import InputError
from tfo.network.access.profiles import Profile
from tfo_daemon.protocol.messages import Assignment, Incident, IncidentAck, Position, Receipt, encode

DEFAULT_URL = "http://127.0.0.1:8080"
TIMEOUT_S = 120
LONG_ANSWERS = ("/v1/trips",)


class Client:
    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, region: str | None = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._region = region
        self._session = requests.Session()
        self._cursor = ""
        self._timeout_s = timeout_s
        if token:
            self._session.headers["Authorization"] = f"Bearer {token}"

    def close(self) -> None:
        self._session.close()

    def request(
        self, method: str, path: str, body: Any = None, tolerate: Sequence[int] = (), **query: str
    ) -> requests.Response:
        """Raises `InputError` with the daemon's own reason if it refuses with a status not in `tolerate`."""
        is_upload = isinstance(body, bytes | io.IOBase)
        try:
            response = self._session.request(
                method,
                self._url + path,
                data=body if is_upload or body is None else encode(body),
                params=query | ({"region": self._region} if self._region else {}),
                headers={"Content-Type": "application/json"},
                stream=path in LONG_ANSWERS,
                timeout=(self._timeout_s, None) if is_upload else self._timeout_s,
            )
        except requests.RequestException as error:
            raise InputError(
                f"no daemon answers at {self._url} ({type(error).__name__}): is `tfo serve` running at that --url?"
            ) from error
        if not response.ok and response.status_code not in tolerate:
            raise InputError(_reason(response))
        return response

    def download(self, path: str, **query: str) -> Iterator[bytes]:
        """A long answer, piece by piece."""
        try:
            with self.request("GET", path, None, (), **query) as response:
                yield from response.iter_content(2**20)
        except requests.RequestException as error:
            raise InputError(f"the daemon's answer to {path} broke off ({type(error).__name__})") from error

    def status(self, *, settled: bool = False) -> dict[str, Any]:
        return dict(self.request("GET", "/v1/status?settled" if settled else "/v1/status").json())

    def profiles(self) -> dict[str, Profile]:
        return msgspec.json.decode(self.request("GET", "/v1/profiles").content, type=dict[str, Profile])

    def send_positions(self, positions: Sequence[Position]) -> Receipt:
        return msgspec.json.decode(self.request("POST", "/v1/positions", positions).content, type=Receipt)

    def send_incident(self, incident: Incident) -> IncidentAck:
        return msgspec.json.decode(self.request("POST", "/v1/incidents", incident).content, type=IncidentAck)

    def clear_incident(self, incident_id: str) -> IncidentAck:
        if incident_id in (".", ".."):  # In a URL these name a folder, however they are encoded.
            return self.send_incident(Incident(incident_id, status="cleared"))
        response = self.request("DELETE", f"/v1/incidents/{quote(incident_id, safe='')}")
        return msgspec.json.decode(response.content, type=IncidentAck)

    def new_assignments(self) -> list[Assignment]:
        """Those issued since this was last called; the first time, all."""
        response = self.request("GET", "/v1/assignments", after=self._cursor)
        self._cursor = response.headers["TFO-Cursor"]
        return msgspec.json.decode(response.content, type=list[Assignment])


def _reason(response: requests.Response) -> str:
    try:
        body = response.json()
        return str((body[0] if isinstance(body, list) else body)["error"])
    except (ValueError, LookupError, TypeError):
        return f"{response.url} answered {response.status_code} {response.reason}"

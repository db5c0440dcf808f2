"""The alerts of a region: opening, ending, acknowledging and storing them."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import msgspec

from tfo.errors import InputError
from tfo_daemon.core.profiles import Records
from tfo_daemon.protocol.live import ALERT_KINDS, Alert, AlertKind
from tfo_daemon.protocol.messages import encode, to_datetime

PREFIX = "alerts/"
FORMAT_VERSION = 1
KEPT_S = 7 * 86_400.0  # after an alert has ended
MOST_ENDED = 20_000

Point = tuple[float | None, float | None]


class _Head(msgspec.Struct):
    version: int


class _Stored(_Head):
    alert: Alert


class AlertBook:
    """A vehicle has at most one open alert of each kind. An `Alert` is replaced and never changed."""

    def __init__(self) -> None:
        self.open: dict[AlertKind, dict[str, Alert]] = {kind: {} for kind in ALERT_KINDS}  # by vehicle
        self._ended: dict[str, Alert] = {}  # by id, the oldest first
        self._changed: dict[str, Alert] = {}
        self._begun: list[AlertKind] = []
        self._expired: list[str] = []

    def begin(
        self, kind: AlertKind, vehicle_id: str, lat: float | None, lon: float | None, detail: str, now_s: float
    ) -> None:
        """Open a vehicle's alert. If it is open already, only its detail may change."""
        self._begin(kind, vehicle_id, (lat, lon), now_s, vehicle_id=vehicle_id, detail=detail)

    def begin_for_place(
        self, kind: AlertKind, incident_id: str, point: Point, now_s: float, *, detail: str, **more: Any
    ) -> None:
        """Open or update an alert about a rule or a road. `incident_id` then stands wherever a vehicle's id would."""
        self._begin(kind, incident_id, point, now_s, incident_id=incident_id, detail=detail, **more)

    def end(self, kind: AlertKind, vehicle_id: str, now_s: float) -> None:
        if alert := self.open[kind].pop(vehicle_id, None):
            self._put(msgspec.structs.replace(alert, ended_at=max(to_datetime(now_s), alert.began_at)))

    def find(self, alert_id: str) -> Alert | None:
        return self._ended.get(alert_id) or next((each for each in self.listed() if each.alert_id == alert_id), None)

    def acknowledge(self, alert_id: str, by: str) -> Alert | None:
        """The first acknowledgement stands. None if there is no such alert."""
        alert = self.find(alert_id)
        if alert and alert.acknowledged_by is None:
            self._put(alert := msgspec.structs.replace(alert, acknowledged_by=by))
        return alert

    def listed(self, ended_since_s: float | None = None) -> list[Alert]:
        """The open ones, and with a time those that have ended since. The oldest comes first."""
        alerts = [alert for by_vehicle in self.open.values() for alert in by_vehicle.values()]
        if ended_since_s is not None:
            alerts += [
                each for each in self._ended.values() if each.ended_at and each.ended_at.timestamp() >= ended_since_s
            ]
        return sorted(alerts, key=lambda alert: (alert.began_at, alert.alert_id))

    def counts(self) -> Counter[str]:
        return Counter({kind: len(by_vehicle) for kind, by_vehicle in self.open.items()})

    def take_changes(self) -> tuple[list[Alert], list[AlertKind], Records]:
        """Since this was last called: the alerts that changed, the kinds of those that began, and what to store."""
        changed = list(self._changed.values())
        records: Records = {PREFIX + each.alert_id: encode(_Stored(FORMAT_VERSION, each)) for each in changed}
        records |= dict.fromkeys(PREFIX + alert_id for alert_id in self._expired)
        begun = self._begun
        self._changed, self._begun, self._expired = {}, [], []
        return changed, begun, records

    def prune(self, now_s: float) -> None:
        while self._ended:
            oldest = next(iter(self._ended.values()))
            if len(self._ended) <= MOST_ENDED and oldest.ended_at and oldest.ended_at.timestamp() > now_s - KEPT_S:
                return
            self._expired.append(self._ended.pop(oldest.alert_id).alert_id)

    def restore(self, records: Mapping[str, bytes]) -> None:
        alerts = [_read(body) for name, body in records.items() if name.startswith(PREFIX)]
        for alert in sorted(alerts, key=lambda alert: alert.ended_at or alert.began_at):
            self._put(alert)
        self._changed = {}

    def _begin(self, kind: AlertKind, subject: str, point: Point, now_s: float, **fields: Any) -> None:
        if known := self.open[kind].get(subject):
            if known.vehicle_id is None:  # A vehicle's alert stays where it began.
                fields |= {"lat": point[0], "lon": point[1]}
            if (updated := msgspec.structs.replace(known, **fields)) != known:
                self._put(updated)
            return
        alert_id = hashlib.blake2b(f"{kind} {now_s} {subject}".encode(), digest_size=8).hexdigest()
        while alert_id in self._ended:
            alert_id = hashlib.blake2b(alert_id.encode(), digest_size=8).hexdigest()
        self._begun.append(kind)
        self._put(msgspec.structs.replace(Alert(alert_id, kind, None, to_datetime(now_s), None, *point, ""), **fields))

    def _put(self, alert: Alert) -> None:
        self._changed[alert.alert_id] = alert
        if alert.ended_at:
            self._ended[alert.alert_id] = alert
        else:
            self.open[alert.kind][alert.vehicle_id or alert.incident_id or alert.alert_id] = alert


def _read(body: bytes) -> Alert:
    try:
        if msgspec.json.decode(body, type=_Head).version > FORMAT_VERSION:
            raise InputError("a stored alert is from a newer TFO")
        return msgspec.json.decode(body, type=_Stored).alert
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the stored state is damaged: {error}") from error

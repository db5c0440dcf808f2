"""The open suspicions: each one's cost, its alert, its next try, and what is stored of it."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.road_rules import RoadRule
from tfo_daemon.core.monitoring.alerts import AlertBook
from tfo_daemon.core.profiles import Records
from tfo_daemon.core.suspicions import passages as places
from tfo_daemon.core.suspicions.evidence import Passage, SuspicionTuning, Witness
from tfo_daemon.core.suspicions.passages import FORMAT_VERSION, StoredPassage, StoredRecord
from tfo_daemon.protocol.live import Evidence
from tfo_daemon.protocol.messages import encode

PREFIX = "suspicions/"

_DEEDS = {
    "left_route": "left the route before it",
    "turned_round": "turned round",
    "stood": "stood before it",
    "cannot_pass": "reported being unable to pass",
    "fell_silent": "fell silent before it",
}


class _Stored(StoredRecord):
    passages: list[StoredPassage]
    evidence: Evidence
    retry_s: float
    tries: int


@dataclass
class Suspicion:
    name: str  # also the id of the incident that would confirm it
    passages: list[Passage]  # that nobody has driven since, in driving order
    evidence: Evidence
    retry_s: float  # when a probe is next due
    tries: int = 0
    witnesses: set[str] = field(default_factory=set)
    queue: set[str] = field(default_factory=set)  # the vehicles that stand before it
    let_through_s: float = -math.inf  # when one of those last got through while the others stayed
    probe: str | None = None  # the vehicle that is on its way there

    @property
    def way(self) -> list[int]:
        """The edges that a probe drives."""
        return [each.edge for each in self.passages if not each.is_turn] or list(self.passages[0])


class Suspicions:
    def __init__(self, network: RoadNetwork, alerts: AlertBook, tuning: SuspicionTuning) -> None:
        self.open: dict[str, Suspicion] = {}
        self.rules: dict[str, RoadRule] = {}
        self._network = network
        self._alerts = alerts
        self._tuning = tuning
        self._unsaved = set[str]()

    def at(self, passages: Iterable[Passage]) -> Suspicion | None:
        wanted = set(passages)
        return next((each for each in self.open.values() if not wanted.isdisjoint(each.passages)), None)

    def begin(self, passages: list[Passage], witnesses: Iterable[Witness], now_s: float) -> Suspicion:
        name = f"suspected-{places.short_name(passages, now_s)}"
        suspicion = self.open[name] = Suspicion(
            name, self._unbroken(passages), Evidence(), now_s + self._tuning.retry_s
        )
        self._price(suspicion)
        self.corroborate(suspicion, witnesses, now_s)
        return suspicion

    def corroborate(self, suspicion: Suspicion, witnesses: Iterable[Witness], now_s: float) -> None:
        if new := [each for each in witnesses if each.vehicle_id not in suspicion.witnesses]:
            for witness in new:
                suspicion.witnesses.add(witness.vehicle_id)
                suspicion.evidence = suspicion.evidence.with_one(witness.sign)
            self._publish(suspicion, now_s)

    def note_probe(self, suspicion: Suspicion, vehicle_id: str, now_s: float) -> None:
        tuning = self._tuning
        suspicion.probe = vehicle_id
        suspicion.tries += 1
        wait_s = tuning.retry_s * tuning.retry_growth ** min(suspicion.tries, 100)
        suspicion.retry_s = now_s + min(wait_s, tuning.longest_retry_s)
        self._unsaved.add(suspicion.name)

    def narrow(self, suspicion: Suspicion, driven: set[Passage], now_s: float) -> None:
        """Some of its passages have been driven. It ends with the last of them."""
        suspicion.passages = self._unbroken([each for each in suspicion.passages if each not in driven])
        if suspicion.passages:
            self._price(suspicion)
            self._publish(suspicion, now_s)
        else:
            self.end(suspicion.name, now_s)

    def end(self, name: str, now_s: float) -> None:
        self.open.pop(name, None)
        self.rules = {other: rule for other, rule in self.rules.items() if other != name}
        self._alerts.end("suspected_closure", name, now_s)
        self._unsaved.add(name)

    def take_unsaved(self) -> Records:
        names, self._unsaved = self._unsaved, set()
        return {PREFIX + name: self._record_of(self.open[name]) if name in self.open else None for name in names}

    def restore(self, records: Mapping[str, bytes], open_map: Metric, now_s: float) -> None:
        """A suspicion ends if its roads are not on this map."""
        names = {key.removeprefix(PREFIX) for key in records if key.startswith(PREFIX)}
        for name in sorted(names):
            stored = places.read_record(records[PREFIX + name], _Stored)
            if found := self._unbroken([each for each in places.from_store(open_map, stored.passages) if each]):
                self.open[name] = Suspicion(name, found, stored.evidence, stored.retry_s, stored.tries)
                self._price(self.open[name])
        for name in (names | self._alerts.open["suspected_closure"].keys()) - self.open.keys():
            self.end(name, now_s)

    def _unbroken(self, passages: list[Passage]) -> list[Passage]:
        """As far as the edges follow on from one another, so that one probe can drive them all."""
        edges = self._network.edges
        for index, (one, other) in enumerate(itertools.pairwise(passages), start=1):
            if one.edge != other.edge and edges.head[one.edge] != edges.tail[other.edge]:
                return passages[:index]
        return passages

    def _price(self, suspicion: Suspicion) -> None:
        kind = "turn_cost" if places.is_only_a_turn(suspicion.passages) else "road_cost"
        rule = RoadRule(kind, places.spans_of(self._network, suspicion.passages), cost_s=self._tuning.cost_s)
        self.rules = self.rules | {suspicion.name: rule}

    def _publish(self, suspicion: Suspicion, now_s: float) -> None:
        network = self._network
        name, passages = suspicion.name, suspicion.passages
        counts = ((getattr(suspicion.evidence, sign), deed) for sign, deed in _DEEDS.items())
        deeds = ", ".join(f"{count} vehicle{'s' * (count > 1)} {deed}" for count, deed in counts if count)
        self._alerts.begin_for_place(
            "suspected_closure",
            name,
            places.point_of(network, passages),
            now_s,
            detail=f"{places.in_words(network, passages)} may be closed: {deeds}, and none has got through since",
            evidence=suspicion.evidence,
            incident=places.incident_for(network, name, passages, "Found by the fleet"),
        )
        self._unsaved.add(name)

    def _record_of(self, suspicion: Suspicion) -> bytes:
        stored = [places.to_store(self._network, each) for each in suspicion.passages]
        return encode(_Stored(FORMAT_VERSION, stored, suspicion.evidence, suspicion.retry_s, suspicion.tries))

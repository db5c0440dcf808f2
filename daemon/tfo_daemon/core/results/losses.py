"""Where the fleet loses time: what it took to drive each street and turn, beyond the time at the speed limit."""

import heapq
import math
import operator
import zlib
from collections.abc import Iterable

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.traffic.history.passes import Passes
from tfo.traffic.movements import NO_JUNCTION, Movements
from tfo_daemon.protocol.results import Loss

FORMAT_VERSION = 1
HOUR_S = 3600
KEPT = 250  # streets of an hour, and as many turns
DECIMALS = 4
HEADINGS = ("northbound", "eastbound", "southbound", "westbound")
WAYS = ("straight on", "turning", "across traffic")  # as in `movements`


class Losses(msgspec.Struct):
    """The worst places, the worst first."""

    streets: list[Loss] = []
    turns: list[Loss] = []
    version: int = FORMAT_VERSION

    @classmethod
    def total(cls, parts: Iterable["Losses"], count: int = KEPT) -> "Losses":
        streets: dict[object, Loss] = {}
        turns: dict[object, Loss] = {}
        for part in parts:
            for street in part.streets:
                _add(streets, street.name or (street.lat, street.lon), street)
            for turn in part.turns:
                _add(turns, (turn.name, turn.lat, turn.lon), turn)
        lost_s = operator.attrgetter("lost_s")
        return cls(heapq.nlargest(count, streets.values(), lost_s), heapq.nlargest(count, turns.values(), lost_s))

    def to_bytes(self) -> bytes:
        return zlib.compress(msgspec.json.encode(self))

    @classmethod
    def from_bytes(cls, body: bytes) -> "Losses":
        try:
            losses = msgspec.json.decode(zlib.decompress(body), type=cls)
        except (zlib.error, ValueError) as error:
            raise InputError(f"the stored state is damaged: {error}") from error
        if losses.version > FORMAT_VERSION:
            raise InputError("the stored trips are from a newer TFO")
        return losses


def _add(totals: dict[object, Loss], key: object, loss: Loss) -> None:
    if known := totals.get(key):
        known.passes += loss.passes
        known.lost_s = round(known.lost_s + loss.lost_s, 1)
    else:
        totals[key] = msgspec.structs.replace(loss)


def losses_by_hour(movements: Movements, passes: Passes) -> dict[int, Losses]:
    """Hours are counted from 1970."""
    hours = (passes.entered_s // HOUR_S).astype(np.int64)
    return {hour: _losses(movements, passes.take(hours == hour)) for hour in np.unique(hours).tolist()}


def _losses(movements: Movements, passes: Passes) -> Losses:
    network = movements.network
    movement = movements.original[passes.movement]
    lost_s = passes.took_s - passes.share * movements.free_s[movement]
    edge = movements.edge[movement]
    is_named = np.array([bool(name) for name in network.names])[network.edges.name[edge]]
    street = np.where(is_named, network.edges.name[edge], len(network.names) + edge)
    streets = [
        Loss(network.street_name(edge[one]), *_end_of(movements, edge[one]), count, total_s)
        for one, count, total_s in _worst(street, lost_s)
    ]
    at_junction = (movement < movements.turn_count) & (movements.control[edge] != NO_JUNCTION)
    turn = movement[at_junction]
    turns = [
        Loss(_name_of_turn(movements, turn[one]), *_end_of(movements, movements.edge[turn[one]]), count, total_s)
        for one, count, total_s in _worst(turn, lost_s[at_junction])
    ]
    return Losses.total([Losses(streets, turns)])


def _worst(place: Ints, lost_s: Floats) -> Iterable[tuple[int, int, float]]:
    """For each of the worst places: the index of its slowest pass, its number of passes, and their loss."""
    order = np.argsort(-lost_s)
    _, first, which, count = np.unique(place[order], return_index=True, return_inverse=True, return_counts=True)
    total_s = np.bincount(which, lost_s[order])
    worst = np.argsort(-total_s)[: min(KEPT, np.count_nonzero(total_s > 0))]
    return zip(order[first[worst]].tolist(), count[worst].tolist(), total_s[worst].round(1).tolist(), strict=True)


def _end_of(movements: Movements, edge: int) -> tuple[float, float]:
    shapes = movements.network.shapes
    point = shapes.first[edge + 1] - 1
    return round(float(shapes.lat[point]), DECIMALS), round(float(shapes.lon[point]), DECIMALS)


def _name_of_turn(movements: Movements, turn: int) -> str:
    network = movements.network
    before = network.street_name(movements.edge[turn]) or "an unnamed road"
    after = network.street_name(movements.onto[turn]) or "an unnamed road"
    shapes = network.shapes
    end = shapes.first[movements.edge[turn] + 1] - 1
    angle = math.atan2(shapes.x[end] - shapes.x[end - 1], shapes.y[end] - shapes.y[end - 1])
    approach = f"{before} {HEADINGS[round(angle / (math.pi / 2)) % 4]}"
    if before != after:
        return f"{approach} → {after}"
    return f"{approach}, {WAYS[movements.kind[turn] % len(WAYS)]}"

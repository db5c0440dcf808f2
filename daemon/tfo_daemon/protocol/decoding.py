"""From untrusted bytes to messages. One bad message never spoils another in its batch."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from tfo.parameters import Parameters, setting
from tfo_daemon.protocol.json_limits import has_more_items, nests_deeper
from tfo_daemon.protocol.messages import Incident, Position, Refusal, coordinates_of
from tfo_daemon.protocol.position_fields import FieldMapping

M = TypeVar("M", Position, Incident)
MIB = 2**20


@dataclass(frozen=True, kw_only=True)
class Limits(Parameters):
    max_message_bytes: int = setting(MIB, "Largest single message.", at_least=1)
    max_body_bytes: int = setting(64 * MIB, "Largest HTTP body, batch or feed.", at_least=1)
    max_batch_messages: int = setting(500_000, "Most messages in a batch, or events in a feed.", at_least=1)
    max_depth: int = setting(64, "Deepest nesting in a message.", at_least=5, at_most=500)
    max_id_length: int = setting(128, "Longest vehicle or incident id.", at_least=1)
    max_shape_points: int = setting(100_000, "Most points in an incident's shape.", at_least=1)


class Batch(NamedTuple, Generic[M]):
    """The good messages of a payload with their places in it, and the refusals of the others."""

    messages: list[M]
    indices: list[int]
    refused: list[Refusal]
    is_array: bool


class Decoder(Generic[M]):
    """Decodes a JSON object, or an array of them. `fields` are the rules of a `FieldMapping`, for positions."""

    def __init__(self, kind: type[M], limits: Limits, region: str | None, fields: Sequence[str] = ()) -> None:
        self._one: Any = FieldMapping(fields) if fields else msgspec.json.Decoder(kind)
        self._takes_plain = kind is Position and not fields
        self._items = msgspec.json.Decoder(list[msgspec.Raw])
        self._limits = limits
        self._region = region

    def decode(self, payload: bytes) -> Batch[M]:
        limits = self._limits
        payload = payload.removeprefix(codecs.BOM_UTF8).lstrip()
        batch: Batch[M] = Batch([], [], [], payload.startswith(b"["))
        if len(payload) > limits.max_body_bytes:
            batch.refused.append(Refusal(0, "too_large", f"the batch is over {limits.max_body_bytes} bytes"))
            return batch
        if batch.is_array and has_more_items(payload, limits.max_batch_messages):
            batch.refused.append(Refusal(0, "too_large", f"the batch has over {limits.max_batch_messages} messages"))
            return batch
        try:
            items = self._items.decode(payload) if batch.is_array else [msgspec.Raw(payload)]
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            batch.refused.append(Refusal(0, "malformed", _explain(error)))
            return batch
        if batch.is_array and (good := self._decode_plain(items)) and self._is_shallow(payload, good):
            return Batch(good, list(range(len(good))), [], True)
        for index, item in enumerate(items):
            outcome = self._decode_one(index, item)
            if isinstance(outcome, Refusal):
                batch.refused.append(outcome)
            else:
                batch.messages.append(outcome)
                batch.indices.append(index)
        return batch

    def decode_many(self, payloads: Sequence[bytes]) -> tuple[list[M], dict[int, Batch[M]]]:
        """The good messages of all the payloads, and by their index the payloads that had bad ones."""
        if plain := self._decode_plain(payloads):
            if max([item.count(b"{") + item.count(b"[") for item in payloads]) <= self._limits.max_depth:
                return plain, {}
        batches = [self.decode(payload) for payload in payloads]
        spoilt = {at: batch for at, batch in enumerate(batches) if batch.refused}
        return [message for batch in batches for message in batch.messages], spoilt

    def _decode_plain(self, items: Sequence[bytes] | Sequence[msgspec.Raw]) -> list[M] | None:
        """The quick way, for when each item is one position within the limits. The caller checks their depth."""
        limits = self._limits
        if not (self._takes_plain and items) or max(map(len, items)) > limits.max_message_bytes:
            return None
        try:
            messages: list[Any] = list(map(self._one.decode, items))
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            return None
        at_home = not self._region or {message.region for message in messages} <= {None, self._region}
        longest = max([len(message.vehicle_id) for message in messages])
        return messages if at_home and longest <= limits.max_id_length else None

    def _is_shallow(self, payload: bytes, positions: list[Any]) -> bool:
        """Only brackets beyond those of the positions and their destinations could nest, and there are seldom any."""
        known = 1 + len(positions) + sum([position.destination is not None for position in positions])
        others = payload.count(b"{") + payload.count(b"[") - known
        limit = self._limits.max_depth
        return others + 2 <= limit or not nests_deeper(payload, limit + 1)

    def _decode_one(self, index: int, item: msgspec.Raw) -> M | Refusal:
        limits = self._limits
        if len(item) > limits.max_message_bytes:
            return Refusal(index, "too_large", f"the message is over {limits.max_message_bytes} bytes")
        if len(item) > 2 * limits.max_depth and nests_deeper(bytes(item), limits.max_depth):
            return Refusal(index, "too_large", f"the message nests deeper than {limits.max_depth}")
        try:
            message: M = self._one.decode(item)
        except msgspec.ValidationError as error:
            return Refusal(index, "invalid", _explain(error))
        except (msgspec.DecodeError, UnicodeError) as error:
            return Refusal(index, "malformed", _explain(error))
        name = message.vehicle_id if isinstance(message, Position) else message.incident_id
        if len(name) > limits.max_id_length:
            return Refusal(index, "too_large", f"the id is over {limits.max_id_length} characters")
        if self._region and message.region and message.region != self._region:
            return Refusal(index, "wrong_region", f"this is region {self._region!r}, not {message.region[:64]!r}")
        if isinstance(message, Incident) and len(coordinates_of(message.geometry)) > limits.max_shape_points:
            return Refusal(index, "too_large", f"the shape has over {limits.max_shape_points} points")
        return message


def _explain(error: Exception) -> str:
    return "the JSON nests too deeply" if isinstance(error, RecursionError) else str(error)[:300]

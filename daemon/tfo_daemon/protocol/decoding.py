"""From untrusted bytes to messages. One bad message never spoils another in its batch."""

import codecs
import contextlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import msgspec

from tfo.files.unused_fields import MOST_NAMED
from tfo.parameters import Parameters, setting
from tfo_daemon.protocol.envelopes import open_envelope
from tfo_daemon.protocol.json_limits import has_more_items, nests_deeper
from tfo_daemon.protocol.leniency import convert_leniently, idle_fields
from tfo_daemon.protocol.messages import Incident, Position, Refusal, coordinates_of
from tfo_daemon.protocol.position_fields import TOPIC, FieldMapping, mds_mapping
from tfo_daemon.protocol.unknown_fields import JSON_ERRORS, Paths, paths_of, unknown_in, warnings_about

log = logging.getLogger(__name__)

M = TypeVar("M", Position, Incident)
MIB = 2**20


@dataclass(frozen=True, kw_only=True)
class Limits(Parameters):
    max_message_bytes: int = setting(MIB, "Largest single message.", at_least=1)
    max_body_bytes: int = setting(64 * MIB, "Largest HTTP body, batch or feed.", at_least=1)
    max_batch_messages: int = setting(500_000, "Most messages in a batch, or events in a feed.", at_least=1)
    max_depth: int = setting(64, "Deepest nesting in a message.", at_least=5, at_most=500)
    max_id_length: int = setting(128, "Longest vehicle or incident id.", at_least=1)
    max_stops: int = setting(100, "Most stops in a trip.", at_least=1)
    max_shape_points: int = setting(100_000, "Most points in an incident's shape.", at_least=1)
    strict: bool = setting(False, "Refuse a position or an incident, where a part of it would be ignored.")


class Batch(NamedTuple, Generic[M]):
    """The good messages of a payload with their places in it, and the refusals of the others."""

    messages: list[M]
    indices: list[int]
    refused: list[Refusal]
    is_array: bool
    warnings: dict[int, list[str]]  # of each incident by its place; those of all positions together are at 0


class _Read(NamedTuple, Generic[M]):
    message: M
    known: Paths  # the fields that were looked at
    warnings: list[str]


class Decoder(Generic[M]):
    """Decodes a JSON object, or an array of them. `fields` are the rules of a `FieldMapping`, for positions.

    The fields that it does not use are named in each batch's warnings, and once in the log.
    """

    def __init__(self, kind: type[M], limits: Limits, region: str | None, fields: Sequence[str] = ()) -> None:
        self._kind: type[M] = kind
        self._one: Any = msgspec.json.Decoder(kind)
        self._mapping = FieldMapping(fields) if fields else None
        self._known = self._mapping.known if self._mapping else paths_of(kind)
        self._takes_plain = kind is Position and not fields and not limits.strict
        self._items = msgspec.json.Decoder(list[msgspec.Raw])
        self._limits = limits
        self._region = region
        self._logged = set[str]()

    def decode(self, payload: bytes, topic: str = "") -> Batch[M]:
        limit = self._limits.max_body_bytes
        payload = as_utf_8(payload).lstrip()
        if len(payload) > limit:
            return _refusal(payload, "too_large", f"the batch is over {limit} bytes")
        context = self._context(topic)
        if payload.startswith(b"["):
            batch = self._decode_array(payload, context)
        elif self._mapping and self._mapping.batch:
            batch = self._decode_envelope(payload, context) or self._decode_each([msgspec.Raw(payload)], context, False)
        else:
            batch = self._decode_each([msgspec.Raw(payload)], context, False)
            if batch.refused and self._kind is Position:
                batch = self._decode_envelope(payload, context) or batch
        self._log(warning for warnings in batch.warnings.values() for warning in warnings)
        return batch

    def decode_many(self, payloads: Sequence[bytes], topics: Sequence[str] = ()) -> tuple[list[M], dict[int, Batch[M]]]:
        """The good messages of all the payloads, and by their index the payloads that had bad ones."""
        if plain := self._decode_plain(payloads):
            self._log(plain.warnings.get(0, ()))
            return plain.messages, {}
        messages = list[M]()
        spoilt = {}
        unchecked: dict[Paths, list[bytes]] = {}
        is_envelope = bool(self._mapping and self._mapping.batch)
        for at, (payload, topic) in enumerate(zip(payloads, topics or [""] * len(payloads), strict=True)):
            is_one = payload.startswith(b"{") and not is_envelope and len(payload) <= self._limits.max_body_bytes
            if is_one and isinstance(read := self._decode_one(0, msgspec.Raw(payload), self._context(topic)), _Read):
                messages.append(read.message)
                unchecked.setdefault(read.known, []).append(payload)
                self._log(read.warnings)
                continue
            batch = self.decode(payload, topic)
            messages += batch.messages
            if batch.refused:
                spoilt[at] = batch
        for known, group in unchecked.items():
            self._log(_unused(group, known))
        return messages, spoilt

    def _context(self, topic: str) -> dict[str, Any]:
        return {TOPIC: topic.split("/")} if topic and self._mapping and self._mapping.reads_topic else {}

    def _decode_array(self, payload: bytes, context: dict[str, Any]) -> Batch[M]:
        limit = self._limits.max_batch_messages
        if has_more_items(payload, limit):
            return _refusal(payload, "too_large", f"the batch has over {limit} messages")
        try:
            items = self._items.decode(payload)
        except JSON_ERRORS as error:
            return _refusal(payload, "malformed", _explain(error))
        return (not context and self._decode_plain(items)) or self._decode_each(items, context, True)

    def _decode_envelope(self, payload: bytes, context: dict[str, Any]) -> Batch[M] | None:
        """None if it is no envelope. One that no rule names must hold a position, or be a usual one."""
        path = self._mapping.batch if self._mapping else None
        if (envelope := open_envelope(payload, path, self._limits.max_batch_messages)) is None:
            return None
        shared = envelope.shared({each[0] for each in self._known}, self._limits.max_message_bytes) if path else {}
        batch = self._decode_array(envelope.items, shared | context)
        if not (path or batch.messages or envelope.is_usual):
            return None
        warnings = warnings_about([(name,) for name in envelope.others if name not in shared], self._known)
        return batch._replace(warnings={0: batch.warnings.get(0, []) + warnings})

    def _decode_plain(self, items: Sequence[bytes] | Sequence[msgspec.Raw]) -> Batch[M] | None:
        """The quick way, for when each item is one position within the limits."""
        limits = self._limits
        if not (self._takes_plain and items) or max(map(len, items)) > limits.max_message_bytes:
            return None
        try:
            messages: list[Any] = list(map(self._one.decode, items))
        except JSON_ERRORS:
            return None
        at_home = not self._region or {message.region for message in messages} <= {None, self._region}
        if not at_home or max([len(message.vehicle_id) for message in messages]) > limits.max_id_length:
            return None
        listing = [message for message in messages if message.stops is not None]
        if any(_idle_stops(message) or len(message.stops) > limits.max_stops for message in listing):
            return None
        array = b"[%b]" % b",".join(items)
        unknown = unknown_in(array, self._known)
        if unknown and not self._is_shallow(array, messages):  # Only an unknown field can nest deeply.
            return None
        return Batch(messages, list(range(len(messages))), [], True, {0: warnings_about(unknown, self._known)})

    def _is_shallow(self, array: bytes, positions: list[Any]) -> bool:
        """Only brackets beyond those of the positions and their destinations could nest, and there are seldom any."""
        known = 1 + len(positions) + sum([position.destination is not None for position in positions])
        others = array.count(b"{") + array.count(b"[") - known
        limit = self._limits.max_depth
        return others + 2 <= limit or not nests_deeper(array, limit + 1)

    def _decode_each(self, items: list[msgspec.Raw], context: dict[str, Any], is_array: bool) -> Batch[M]:
        batch: Batch[M] = Batch([], [], [], is_array, {})
        groups: dict[tuple[int, Paths], list[msgspec.Raw]] = {}
        for index, item in enumerate(items):
            outcome = self._decode_one(index, item, context)
            if isinstance(outcome, Refusal):
                batch.refused.append(outcome)
                continue
            batch.messages.append(outcome.message)
            batch.indices.append(index)
            at = 0 if self._kind is Position else index
            groups.setdefault((at, outcome.known), []).append(item)
            warnings = batch.warnings.setdefault(at, [])
            warnings += [each for each in outcome.warnings if each not in warnings and len(warnings) < MOST_NAMED]
        for (at, known), group in groups.items():
            batch.warnings[at] += _unused(group, known)
        return batch

    def _decode_one(self, index: int, item: msgspec.Raw, context: dict[str, Any]) -> _Read[M] | Refusal:
        limits = self._limits
        if len(item) > limits.max_message_bytes:
            return Refusal(index, "too_large", f"the message is over {limits.max_message_bytes} bytes")
        if len(item) > 2 * limits.max_depth and nests_deeper(bytes(item), limits.max_depth):
            return Refusal(index, "too_large", f"the message nests deeper than {limits.max_depth}")
        try:
            read: _Read[M] = self._read(item, context)
        except msgspec.ValidationError as error:
            return Refusal(index, "invalid", _explain(error))
        except (msgspec.DecodeError, UnicodeError) as error:
            return Refusal(index, "malformed", _explain(error))
        message = read.message
        name = message.vehicle_id if isinstance(message, Position) else message.incident_id
        if len(name) > limits.max_id_length:
            return Refusal(index, "too_large", f"the id is over {limits.max_id_length} characters")
        if self._region and message.region and message.region != self._region:
            return Refusal(index, "wrong_region", f"this is region {self._region!r}, not {message.region[:64]!r}")
        if isinstance(message, Incident):
            if len(coordinates_of(message.geometry)) > limits.max_shape_points:
                return Refusal(index, "too_large", f"the shape has over {limits.max_shape_points} points")
            read.warnings.extend(idle_fields(message))
        elif warning := _idle_stops(message):
            read.warnings.append(warning)
        elif message.stops and len(message.stops) > limits.max_stops:
            return Refusal(index, "too_large", f"the trip has over {limits.max_stops} stops (max_stops)")
        if limits.strict and (ignored := read.warnings + _unused([item], read.known)):
            return Refusal(index, "invalid", f"{ignored[0]} (strict)")
        return read

    def _read(self, item: msgspec.Raw, context: dict[str, Any]) -> _Read[Any]:
        """As it should be written, and failing that as it may have been meant."""
        warnings = list[str]()
        try:
            message = self._mapping.decode(item, context, warnings) if self._mapping else self._one.decode(item)
            return _Read(message, self._known, warnings)
        except msgspec.ValidationError:
            fields = msgspec.json.decode(item, type=dict[str, Any])
            if self._kind is Position and "vehicle_id" not in fields and (mds := mds_mapping(fields)):
                return _Read(mds.decode(item), mds.known, [])
            if self._mapping:
                raise
        return _Read(convert_leniently(fields, self._kind, warnings), self._known, warnings)

    def _log(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._logged and len(self._logged) < MOST_NAMED:
                self._logged.add(warning)
                log.warning("in %ss: %s", self._kind.__name__.lower(), warning)


def _unused(items: Sequence[bytes] | Sequence[msgspec.Raw], known: Paths) -> list[str]:
    return warnings_about(unknown_in(b"[%b]" % b",".join(items), known), known)


def _idle_stops(position: Position) -> str | None:
    if position.stops and position.destination:
        return "`stops` is not used: it stands in place of `destination`, and not beside it"
    if position.stops == () and not (position.destination or position.cancel_trip):
        return "`stops` is empty, which changes nothing: `cancel_trip` ends a trip"
    return None


def as_utf_8(payload: bytes) -> bytes:
    """PowerShell and Notepad write a byte-order mark, and may write UTF-16."""
    if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with contextlib.suppress(UnicodeError):
            return payload.decode("utf-16").encode()
    return payload.removeprefix(codecs.BOM_UTF8)


def _refusal(payload: bytes, cause: Literal["malformed", "too_large"], error: str) -> Batch[Any]:
    return Batch([], [], [Refusal(0, cause, error)], payload.startswith(b"["), {})


def _explain(error: Exception) -> str:
    return "the JSON nests too deeply" if isinstance(error, RecursionError) else str(error)[:300]

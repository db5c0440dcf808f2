"""A batch of positions inside a JSON object, such as {"data": [...]}."""

import contextlib
from collections.abc import Collection
from typing import Any, NamedTuple

import msgspec

from tfo_daemon.protocol.json_limits import has_more_items
from tfo_daemon.protocol.unknown_fields import JSON_ERRORS

_USUAL = ("data", "telemetry", "positions")


class Envelope(NamedTuple):
    items: bytes  # a JSON array
    others: dict[str, msgspec.Raw]  # the outermost object's other members
    is_usual: bool

    def shared(self, names: Collection[str], max_bytes: int) -> dict[str, Any]:
        """Those of the other members that hold for every item."""
        members = dict[str, Any]()
        for name, raw in self.others.items():
            with contextlib.suppress(*JSON_ERRORS):
                members |= {name: msgspec.json.decode(raw)} if name in names and len(raw) <= max_bytes else {}
        return members


def open_envelope(payload: bytes, path: list[str] | None, max_members: int) -> Envelope | None:
    """The list at `path`. With none, the only list of objects within two levels, or the only one of a usual name."""
    outer = _members(payload, max_members)
    if path:
        inner = bytes(outer.get(path[0], b""))
        for name in path[1:]:
            inner = bytes(_members(inner, max_members).get(name, b""))
        found = [(path[0], path[-1], inner)] if inner.startswith(b"[") else []
    else:
        found = [(name, name, bytes(raw)) for name, raw in outer.items()]
        found += [
            (top, name, bytes(raw)) for top, _, inner in found for name, raw in _members(inner, max_members).items()
        ]
        found = [each for each in found if each[2].startswith(b"[") and each[2][1:].lstrip().startswith((b"{", b"]"))]
        found = [each for each in found if each[1] in _USUAL] or found
    if len(found) != 1:
        return None
    top, name, items = found[0]
    return Envelope(items, {key: raw for key, raw in outer.items() if key != top}, name in _USUAL)


def _members(raw: bytes, max_members: int) -> dict[str, msgspec.Raw]:
    if raw.startswith(b"{") and not has_more_items(raw, max_members):
        with contextlib.suppress(*JSON_ERRORS):
            return msgspec.json.decode(raw, type=dict[str, msgspec.Raw])
    return {}

"""Writes `schemas/` from the message types: `python -m tfo_daemon.schemas schemas`."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from tfo_daemon.protocol import live, messages, results
from tfo_daemon.protocol.specifications import openapi
from tfo_daemon.protocol.topic_specification import asyncapi

_MESSAGES = {
    "position": messages.Position,
    "incident": messages.Incident,
    "incident-ack": messages.IncidentAck,
    "assignment": messages.Assignment,
    "dead-letter": messages.DeadLetter,
    "trip": results.TripRecord,
    "vehicle": live.VehicleState,
    "alert": live.Alert,
}


def documents() -> dict[str, str]:
    """The text of each file, by name."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    found: dict[str, Any] = {
        f"{name}.schema.json": dialect | msgspec.json.schema(kind) for name, kind in _MESSAGES.items()
    }
    found |= {"asyncapi.json": asyncapi(), "openapi.json": openapi()}
    return {name: json.dumps(document, indent=2) + "\n" for name, document in found.items()}


if __name__ == "__main__":
    for file_name, text in documents().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")

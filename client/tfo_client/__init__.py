"""A client of TFO's HTTP API. `Client` blocks, and `AsyncClient` has the same methods for asyncio."""

from tfo_client.calls import ClientError
from tfo_client.clients import DEFAULT_URL, AsyncClient, Client
from tfo_daemon.protocol.live import Alert, VehicleState
from tfo_daemon.protocol.messages import Assignment, Incident, LatLon, Position, Stop

__all__ = [
    "DEFAULT_URL",
    "Alert",
    "Assignment",
    "AsyncClient",
    "Client",
    "ClientError",
    "Incident",
    "LatLon",
    "Position",
    "Stop",
    "VehicleState",
]

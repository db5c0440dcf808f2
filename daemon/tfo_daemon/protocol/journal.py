"""An entry of the journal."""

from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from tfo_daemon.protocol.live import Alert
from tfo_daemon.protocol.messages import Assignment, Incident

Kind = Literal["assignment", "incident", "profile", "alert"]


class ProfileChange(Struct):
    name: str
    definition: Annotated[dict[str, Any], Meta(description="Null if the profile was deleted")] | None


class JournalEntry(Struct, omit_defaults=True):
    """One thing that happened. Its message is in the field that `kind` names."""

    number: int
    time: datetime
    kind: Kind
    by: Annotated[str, Meta(description="A token's name, a feed, a broker, an address, or `tfo` for the daemon")]
    incident_ids: Annotated[list[str], Meta(description="Of an assignment: the incidents that caused it")] | None = None
    assignment: Assignment | None = None
    incident: Incident | None = None
    profile: ProfileChange | None = None
    alert: Alert | None = None


class Erasure(Struct):
    vehicle_id: str
    entries_erased: int

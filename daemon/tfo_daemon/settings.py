"""The daemon's settings."""

from dataclasses import dataclass, field
from pathlib import Path

from tfo.errors import InputError
from tfo.parameters import Parameters, setting
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.decoding import Limits
from tfo_daemon.web.settings import WebSettings


@dataclass(frozen=True, kw_only=True)
class DaemonSettings(Parameters):
    region: str = setting("default", "Name of the region that this map is.")
    state_dir: Path = setting(Path("tfo-state"), "Folder of the SQLite state.")
    mqtt: str | None = setting(None, "MQTT broker, as mqtt://[user:password@]host[:port].")
    budget_s: float = setting(5.0, "Time that a cycle may take.", above=0)
    clock: str = setting(
        "wall",
        "What tells the time: the wall clock, or a simulated fleet's reports.",
        choices=("wall", "fleet"),
    )
    log_level: str = setting("info", "Least level logged.", choices=("debug", "info", "warning", "error"))
    log_format: str = setting(
        "auto", "Text on a terminal and JSON elsewhere, or either.", choices=("auto", "text", "json")
    )
    web: WebSettings = field(default_factory=WebSettings)
    limits: Limits = field(default_factory=Limits)
    coordinator: CoordinatorParameters = field(default_factory=CoordinatorParameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.region or not all(letter.isalnum() or letter in "-_." for letter in self.region):
            raise InputError(f"region must be made of letters, digits, '-', '_' and '.', not {self.region!r}")

"""The daemon's settings."""

from dataclasses import dataclass, field
from pathlib import Path

from tfo.errors import InputError
from tfo.parameters import Parameters, setting
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.feeds import FeedSettings
from tfo_daemon.settings.quotes import QuoteLimits
from tfo_daemon.settings.speeds import SpeedSettings
from tfo_daemon.settings.web import WebSettings


@dataclass(frozen=True, kw_only=True)
class DaemonSettings(Parameters):
    region: str = setting("default", "Name of the region that this map is.")
    state_dir: Path = setting(Path("tfo-state"), "Folder of the SQLite state, where there is no Redis.")
    regions: tuple[str, ...] = setting((), "Several regions, as name=map,name=map, instead of --region and --map.")
    budget_s: float = setting(5.0, "Time that a cycle may take.", above=0)
    max_waiting: int = setting(200_000, "Positions that may wait in a region before intake is held back.", at_least=1)
    shed_after_s: float = setting(2.0, "Wait after which only each vehicle's newest position is kept.", at_least=0)
    stall_s: float = setting(
        30.0,
        "Time that work may be stuck before /readyz fails. At 4 times it, the daemon exits.",
        at_least=1,
        at_most=86_400,
    )
    grace_s: float = setting(
        20.0, "Time after SIGTERM at which the daemon exits, come what may.", at_least=1, at_most=86_400
    )
    clock: str = setting(
        "wall",
        "What tells the time: the wall clock, or a simulated fleet's reports.",
        choices=("wall", "fleet"),
    )
    keep_trips_days: float = setting(30.0, "Time for which the record of an ended trip is kept.", at_least=0)
    keep_journal_days: float = setting(30.0, "Time for which the journal keeps an entry. 0 turns it off.", at_least=0)
    journal_mb: float = setting(256.0, "Size of a region's journal at which its oldest entries go.", above=0)
    log_level: str = setting("info", "Least level logged.", choices=("debug", "info", "warning", "error"))
    log_format: str = setting(
        "auto", "Text on a terminal and JSON elsewhere, or either.", choices=("auto", "text", "json")
    )
    brokers: BrokerSettings = field(default_factory=BrokerSettings)
    feeds: FeedSettings = field(default_factory=FeedSettings)
    speeds: SpeedSettings = field(default_factory=SpeedSettings)
    web: WebSettings = field(default_factory=WebSettings)
    limits: Limits = field(default_factory=Limits)
    quotes: QuoteLimits = field(default_factory=QuoteLimits)
    coordinator: CoordinatorParameters = field(default_factory=CoordinatorParameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [entry.partition("=")[0] for entry in self.regions]
        for name in (self.region, *names):
            if not name or not all(letter.isalnum() or letter in "-_." for letter in name):
                raise InputError(f"region must be made of letters, digits, '-', '_' and '.', not {name!r}")
        if len(set(names)) < len(names):
            raise InputError("regions names a region twice")
        if bare := [entry for entry in self.regions if not entry.partition("=")[2]]:
            raise InputError(f"regions needs a map for {bare[0]!r}, as name=map")

    @property
    def maps(self) -> dict[str, str]:
        """The map of each of `regions`, by name."""
        return dict(entry.split("=", 1) for entry in self.regions)

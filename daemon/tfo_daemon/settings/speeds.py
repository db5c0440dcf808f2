"""A traffic provider's present speeds."""

from dataclasses import dataclass

from tfo.parameters import Parameters, setting
from tfo_daemon.settings.feeds import Feed


@dataclass(frozen=True, kw_only=True)
class SpeedSettings(Parameters):
    speed_feed: str | None = setting(None, "Present segment speeds to poll, as [NAME=]URL or [NAME=]FILE.")
    speed_life_s: float = setting(
        600.0, "How long a provider's speed holds. A feed is polled ten times in it.", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.speed_feed:
            Feed.parse(self.speed_feed)

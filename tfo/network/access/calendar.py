"""When a map's timed rules hold, by its own clock, sun and public holidays."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
import opening_hours

from tfo.kernels.arrays import Floats
from tfo.network.access.locality import country_of
from tfo.network.graph import RoadNetwork

LAST_S = 32e9  # about the year 2984, well within what `datetime` takes


class Calendar:
    def __init__(self, network: RoadNetwork, hours: Sequence[str], zone: tzinfo) -> None:
        self._zone = zone
        self._parsed = {text: _parse(text, network, zone) for text in hours}

    def periods(self, from_s: float, to_s: float) -> tuple[Floats, list[frozenset[str]]]:
        """The moments from `from_s` on at which something changes, and the hours that hold from each."""
        start, end = (datetime.fromtimestamp(min(max(at_s, 0), LAST_S), UTC) for at_s in (from_s, to_s))
        spells = [
            (text, begins.timestamp(), ends.timestamp() if ends else np.inf)
            for text, parsed in self._parsed.items()
            for begins, ends, state, _ in parsed.intervals(start.astimezone(self._zone), end.astimezone(self._zone))
            if state != opening_hours.State.CLOSED
        ]
        changes = {at_s for _, *ends_s in spells for at_s in ends_s if start.timestamp() < at_s < end.timestamp()}
        starts_s = sorted({start.timestamp(), *changes})
        holding = [
            frozenset(text for text, begins_s, ends_s in spells if begins_s <= at_s < ends_s) for at_s in starts_s
        ]
        return np.array(starts_s), holding


def knows_holidays(time_zone: str) -> bool:
    try:
        opening_hours.OpeningHours("PH", country=country_of(time_zone))
    except opening_hours.UnknownCountryError:  # type: ignore[attr-defined]
        return False
    return True


def _parse(text: str, network: RoadNetwork, zone: Any) -> Any:
    has_holidays = "PH" in text and knows_holidays(network.time_zone)
    return opening_hours.OpeningHours(
        text,
        timezone=zone,
        country=country_of(network.time_zone) if has_holidays else None,
        coords=(network.frame.lat, network.frame.lon),
        auto_country=False,
        auto_timezone=False,
    )

"""When a map's timed rules hold, by its own clock, sun and public holidays."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import opening_hours

from tfo.kernels.arrays import Floats
from tfo.network.access.locality import country_of
from tfo.network.graph import RoadNetwork

LAST_S = 32e9  # about the year 2984, well within what `datetime` takes
DAY_S = 86_400
MARGIN_S = 3 * 3600  # more than any clock is put back, so that both passes through a repeated hour are seen


class _Clock(NamedTuple):
    """A span of time with one offset from UTC."""

    from_s: int
    to_s: int
    offset_s: float


class Calendar:
    def __init__(self, network: RoadNetwork, hours: Sequence[str], zone: tzinfo) -> None:
        self._zone = zone
        self._parsed = {text: _parse(text, network, zone) for text in hours}

    def periods(self, from_s: float, to_s: float) -> tuple[Floats, list[frozenset[str]]]:
        """The moments from `from_s` on at which something changes, and the hours that hold from each."""
        start, end = (datetime.fromtimestamp(min(max(at_s, 0), LAST_S), UTC) for at_s in (from_s, to_s))
        clocks = _clocks(self._zone, int(start.timestamp()) - MARGIN_S, int(end.timestamp()) + MARGIN_S)
        spells = [(text, *spell) for text, parsed in self._parsed.items() for spell in self._spells(parsed, clocks)]
        changes = {at_s for _, *ends_s in spells for at_s in ends_s if start.timestamp() < at_s < end.timestamp()}
        starts_s = sorted({start.timestamp(), *changes})
        holding = [
            frozenset(text for text, begins_s, ends_s in spells if begins_s <= at_s < ends_s) for at_s in starts_s
        ]
        return np.array(starts_s), holding

    def _spells(self, parsed: Any, clocks: list[_Clock]) -> Iterator[tuple[float, float]]:
        """When some hours hold. They go by the wall clock, so a time that it shows twice in one night counts twice."""
        span = (
            datetime.fromtimestamp(at_s, self._zone).replace(tzinfo=None)
            for at_s in (clocks[0].from_s, clocks[-1].to_s)
        )
        for begins, ends, state, _ in parsed.intervals(*span):
            if state == opening_hours.State.CLOSED:
                continue
            begins_s, ends_s = (each.replace(tzinfo=UTC).timestamp() if each else np.inf for each in (begins, ends))
            for clock in clocks:
                spell = max(begins_s - clock.offset_s, clock.from_s), min(ends_s - clock.offset_s, clock.to_s)
                if spell[0] < spell[1]:
                    yield spell


def _clocks(zone: tzinfo, from_s: int, to_s: int) -> list[_Clock]:
    """A span of time, cut wherever the clocks change."""

    def offset_s(at_s: int) -> float:
        return datetime.fromtimestamp(at_s, zone).replace(tzinfo=UTC).timestamp() - at_s

    cuts = [from_s]
    for day_s in range(from_s, to_s, DAY_S):
        day = range(day_s, min(day_s + DAY_S, to_s) + 1)
        if (later_s := offset_s(day[-1])) != offset_s(day_s):
            cuts.append(day[bisect.bisect_left(day, True, key=lambda at_s: offset_s(at_s) == later_s)])
    return [_Clock(begins_s, ends_s, offset_s(begins_s)) for begins_s, ends_s in itertools.pairwise([*cuts, to_s])]


def knows_holidays(time_zone: str) -> bool:
    try:
        opening_hours.OpeningHours("PH", country=country_of(time_zone))
    except opening_hours.UnknownCountryError:  # type: ignore[attr-defined]
        return False
    return True


def _named(zone: tzinfo, network: RoadNetwork) -> ZoneInfo:
    """The parser takes only a named zone, by which it tells the time of sunrise and sunset."""
    if isinstance(zone, ZoneInfo):
        return zone
    hours = (zone.utcoffset(None) or timedelta()) / timedelta(hours=1)
    return ZoneInfo(f"Etc/GMT{-int(hours):+d}" if hours in range(-12, 15) else network.time_zone)


def _parse(text: str, network: RoadNetwork, zone: tzinfo) -> Any:
    has_holidays = "PH" in text and knows_holidays(network.time_zone)
    return opening_hours.OpeningHours(
        text,
        timezone=_named(zone, network),
        country=country_of(network.time_zone) if has_holidays else None,
        coords=(network.frame.lat, network.frame.lon),
        auto_country=False,
        auto_timezone=True,  # The zone that is given stands. With False, the coordinates and so the sun are dropped.
    )

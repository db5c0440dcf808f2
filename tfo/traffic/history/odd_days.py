"""Public holidays and plainly abnormal days, such as a blizzard's, which must not become the usual."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.calendar import Calendar
from tfo.network.graph import RoadNetwork
from tfo.traffic.history.cells import Cells
from tfo.traffic.local_time import DAY, is_weekend
from tfo.traffic.movements import Movements

DAY_S = 86_400
PERIODS = 8  # of a day. Each is compared with the same period of like days, so a part of a day can be judged too.


@dataclass(frozen=True)
class OddDayTuning:
    """The constants of finding abnormal days. They are for experiments, and are not a user's settings."""

    least_driving_s: float = 3000.0
    """A day with less driving than this is not judged: a few trips may all have been unlucky."""
    least_days: int = 5
    """Days that are needed to know what an ordinary one is, since their median must outlast two odd ones."""
    least_change: float = 0.12
    """A day whose times are within this logarithm of like days' is ordinary, however steady the others are."""
    deviations: float = 3.0
    """Robust standard deviations of the days' levels beyond which a day is abnormal."""
    new_normal_days: int = 3
    """So many abnormal days in a row, up to the newest, are believed. Two may be one storm."""
    season_days: int = 8
    """A longer run than a week stays believed after it has ended, and fades with age like any other data."""


def odd_days(movements: Movements, cells: Cells, tuning: OddDayTuning = OddDayTuning()) -> Ints:
    """The days to set aside. Holidays are among them once two other days are known."""
    if not (dated := cells.days == 1).any():
        return np.empty(0, np.int64)
    day = cells.quarter[dated] // DAY
    is_known = np.bincount(day - day.min()) > 0
    days = np.flatnonzero(is_known) + day.min()
    is_holiday = are_holidays(movements.network, days)
    if np.count_nonzero(~is_holiday) < 2 and dated.all():
        return np.empty(0, np.int64)

    period = (is_known.cumsum() - 1)[day - day.min()] * PERIODS + cells.quarter[dated] % DAY * PERIODS // DAY
    default_s = movements.times_s()[cells.movement[dated]]
    weight = (cells.passes * cells.say)[dated]
    seen_s, expected_s = (
        np.bincount(period, weight * each_s, len(days) * PERIODS).reshape(-1, PERIODS)
        for each_s in (np.minimum(cells.time_s[dated], 5 * default_s), default_s)
    )
    judged = ~is_holiday & (expected_s.sum(axis=1) >= tuning.least_driving_s)
    is_odd = is_holiday.copy()
    # Days with too little driving to be judged still show what is ordinary, where there are few others.
    compared = judged if np.count_nonzero(judged) >= tuning.least_days else ~is_holiday & expected_s.any(axis=1)
    if judged.any() and np.count_nonzero(compared) >= tuning.least_days:
        are_abnormal = _are_abnormal(days[compared], seen_s[compared], expected_s[compared], tuning)
        is_odd[compared] = are_abnormal & judged[compared]
    return days[is_odd]


def are_holidays(network: RoadNetwork, days: Ints) -> Bools:
    """By the calendar of the map's country, as for its roads' rules."""
    if not len(days):
        return np.empty(0, bool)
    calendar = Calendar(network, ["PH"], ZoneInfo("UTC"))  # Days are numbered by the city's clock already.
    starts_s, holding = calendar.periods(float(days.min()) * DAY_S, float(days.max() + 1) * DAY_S)
    return np.array([bool(each) for each in holding])[np.searchsorted(starts_s, (days + 0.5) * DAY_S) - 1]


def _are_abnormal(days: Ints, seen_s: Floats, expected_s: Floats, tuning: OddDayTuning) -> Bools:
    weekend = is_weekend(days * DAY)
    change = np.zeros(len(days))
    for like in (weekend, ~weekend):
        if np.count_nonzero(like) >= 3:
            paces = np.ma.masked_array(seen_s[like] / np.maximum(expected_s[like], 1e-9), expected_s[like] == 0)
            usual = np.ma.median(paces, axis=0).filled(0)
            change[like] = np.log(seen_s[like].sum(axis=1) / (expected_s[like] @ usual))
    # The noise is measured from one day to the next, so that a bad week does not pass for an unsteady city.
    noise = 1.4826 * float(np.median(np.abs(np.diff(change)))) / np.sqrt(2)
    limit = max(tuning.least_change, tuning.deviations * noise)
    side = np.sign(change) * (np.abs(change) > limit)

    is_abnormal = side != 0
    for index in np.flatnonzero(side).tolist():  # A market day is like the other market days.
        others = (days % 7 == days[index] % 7) & (days != days[index])
        if others.any() and abs(change[index] - np.median(change[others])) <= limit / 2:
            is_abnormal[index] = False
    for run in np.split(np.arange(len(days)), np.flatnonzero(np.diff(side)) + 1):
        is_latest = run[-1] == len(days) - 1
        if len(run) >= (tuning.new_normal_days if is_latest else tuning.season_days):
            is_abnormal[run] = False
    return is_abnormal

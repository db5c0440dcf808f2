"""The city's own clock, by which traffic keeps its habits. It is counted in quarter hours from 1970."""

from datetime import date, datetime, timedelta, tzinfo

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints

QUARTER_S = 900.0
DAY = 96
WEEK = 7 * DAY


def quarters_at(zone: tzinfo, time_s: Floats) -> Floats:
    """With their fractions."""
    moments, which = np.unique(time_s // QUARTER_S, return_inverse=True)
    offsets = [datetime.fromtimestamp(moment * QUARTER_S, zone).utcoffset() for moment in moments.tolist()]
    return (time_s + np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[which]) / QUARTER_S


def date_of(day: int) -> date:
    return date(1970, 1, 1) + timedelta(days=day)


def of_week(quarter: Ints) -> Ints:
    """From Monday's midnight. 1970 began on a Thursday."""
    return (quarter + 3 * DAY) % WEEK


def is_weekend(quarter: Ints) -> Bools:
    return of_week(quarter) >= 5 * DAY

"""Holding back a file or a delivery that contradicts what is possible, or what is known, with the likely cause."""

from dataclasses import dataclass, replace

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints, distinct
from tfo.traffic.eta_correction import MOST_INFLUENCE
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.odd_days import OddDayTuning
from tfo.traffic.history.provider_speeds import EdgeSpeeds, SegmentIndex, Segments, through_s
from tfo.traffic.history.sources import Checks, Source, cells_of, joint_hours
from tfo.traffic.history.usual import Usual
from tfo.traffic.local_time import DAY, WEEK, is_weekend, of_week
from tfo.traffic.movements import Movements
from tfo_daemon.history.gathering import Known

SAMPLE = 50_000  # turns and times at which the city's level is measured

# Each mistake, by how many times their true length it makes times seem.
_WRONG_DURATIONS = {
    1 / 60: "are the durations in minutes? Then give --columns duration_s=THEIRS:min",
    1 / 3600: "are the durations in hours? Then give --columns duration_s=THEIRS:h",
    1000: "are the durations in milliseconds? Then give --columns duration_s=THEIRS:ms",
}
_WRONG_SPEEDS = {
    3.6: "are the speeds in metres a second, and not km/h?",
    1.7: "are the speeds in mph or knots, and not km/h?",
    1 / 3.6: "were speeds in km/h converted as if they were in metres a second?",
}


class DoubtedFile(InputError):
    """Nothing was changed, and the same data is taken if it is forced."""


@dataclass(frozen=True)
class PlausibleLimits:
    """The constants of holding back. A pace is a time against the usual one."""

    impossible: tuple[float, float] = (0.3, 6.0)
    """Paces beyond these are no car's in any city: over twice the speed limit, or a walk."""
    contradicts: float = 1.6
    """A pace this far from a settled history's, either way, is more than weather does, or a change of season."""
    differs: float = 1.1
    """A pace this far off is more than ordinary weeks differ by. It holds back only a file that is outweighed."""
    outweighed: float = 3.0
    """A history with this many times a file's driving, over `outweighing_days`, is believed before the file."""
    outweighing_days: int = 7
    """One of each weekday."""
    says: tuple[float, ...] = (1.0, 0.5, 0.2, 0.0)
    """A file that differs less gets the first of these that keeps the city's level. At 0 it teaches its own roads."""
    around_days: int = 3
    """Other sources bear a file out if they show half of its change within so many days of it: over a weekend."""
    known_hour_s: float = 600.0
    """Driving from which an hour of a weekday or of the weekend is known. No other hour can be contradicted."""
    speeds_contradict: float = 2.5
    """As `contradicts`, for a provider against the map's defaults or in one moment, both of which are rougher."""
    least_edges: int = 8
    """Speeds for fewer edges may all be about one closure or one jam, so they are never judged as a whole."""
    wide_share: float = 0.1
    """Speeds for this share of the map's roads are about the city, and not about one event."""
    wide_m: float = 10_000.0
    """So are speeds for this length, if it is a hundredth of the map too."""
    standstill_mps: float = 1.0
    """No wide part of a city stands this still, even in a gridlock."""


def check_trips(pace: Floats, limits: PlausibleLimits = PlausibleLimits()) -> None:
    """`pace` is each trip's."""
    median = float(np.median(pace)) if len(pace) else 1.0
    if not limits.impossible[0] < median < limits.impossible[1]:
        cause = _cause(median, _WRONG_DURATIONS, 3) or "check the unit of the durations, and that they hold no waiting"
        raise _held_back(f"its trips take {_times(median)} as long as such trips do", cause)


def weighed(known: Known, source: Source, odd: Ints, limits: PlausibleLimits = PlausibleLimits()) -> Source:
    """The source, with less say if it would move the city's level where much else says otherwise.

    It is held back if it differs by more than ordinary weeks do. `odd` days are set aside, and are not judged.
    """
    if not (known.usual.is_settled and source.hours):
        return source
    old, new = known.history.cells(), source.cells()
    known_s = np.bincount(_hour_of(old), _driving_s(old), 48)
    new = new.take((known_s[_hour_of(new)] >= limits.known_hour_s) & ~new.on(odd))
    if not _driving_s(new).any():
        return source
    pace = _pace(known, new)
    factor = max(pace, 1 / pace)
    is_outweighed = known_s.sum() >= limits.outweighed * _driving_s(new).sum()
    is_outweighed &= len(distinct(old.quarter // DAY)) >= limits.outweighing_days
    if factor < (1 + MOST_INFLUENCE if is_outweighed else limits.contradicts):
        return source
    days = distinct(new.quarter // DAY)
    around = old.take(old.on(np.add.outer(days, np.arange(-limits.around_days, limits.around_days + 1)).ravel()))
    if _driving_s(around).sum() >= OddDayTuning.least_driving_s and np.log(_pace(known, around)) / np.log(pace) >= 0.5:
        return source

    random = np.random.default_rng(0)
    where_and_when = random.choice(old.movement, SAMPLE), of_week(random.choice(new.quarter, SAMPLE))
    before_s = known.usual.broadly_s(*where_and_when).sum()
    for say in limits.says:
        quieter = replace(source, hours={at: each._replace(say=say * each.say) for at, each in source.hours.items()})
        both = cells_of(joint_hours([*known.history.in_order(), quieter]))
        after = Usual(known.movements, both, known.history.typical(), known.usual.tuning, odd)
        if abs(shift := float(after.broadly_s(*where_and_when).sum() / before_s - 1)) <= MOST_INFLUENCE:
            break
        if factor >= limits.differs:
            raise _held_back(
                f"its times are {_times(pace)} as long as those known, and would move the city's by {shift:+.0%}",
                "its time zone or a unit may be wrong, its vehicles may be of another kind, or the traffic has changed",
            )
    return replace(quieter, checks=Checks.none())  # They would move the promises as far again.


def check_zeros(
    movements: Movements, index: SegmentIndex, zeros: Segments, limits: PlausibleLimits = PlausibleLimits()
) -> None:
    """`zeros` are the segments with a speed of 0."""
    start, end = index.points(zeros)
    shapes = movements.network.shapes
    length_m = float((shapes.offset_m[end] - shapes.offset_m[start]).sum())
    if _is_wide(movements, len(distinct(np.searchsorted(shapes.first, start, "right"))), length_m, limits):
        raise _held_back(f"it has a speed of 0 for {length_m / 1000:,.1f} km of road", "does 0 stand for no data?")


def check_typical(known: Known, speeds: EdgeSpeeds, limits: PlausibleLimits = PlausibleLimits()) -> None:
    middling = np.array(np.argsort(known.usual.level)[WEEK // 2])
    usual_s = through_s(known.movements, known.usual.broadly_s(slice(None), middling))
    length_m = known.movements.network.edges.length_m[speeds.edge]
    if _is_wide(known.movements, len(length_m), length_m.sum(), limits):
        given_s = length_m / np.median(speeds.mps[:, ::7].astype(np.float32), axis=1)
        most = limits.contradicts if known.usual.is_settled else limits.speeds_contradict
        _check_pace(_median(given_s / usual_s[speeds.edge], length_m), most)


def check_delivery(
    movements: Movements,
    usual_s: Floats,
    fleet_pace: float,
    speeds: EdgeSpeeds,
    limits: PlausibleLimits = PlausibleLimits(),
) -> None:
    """`usual_s` is each movement's time now. A provider may send only the jams, so a small part may be slow."""
    every_m = movements.network.edges.length_m
    length_m = every_m[speeds.edge]
    if not _is_wide(movements, len(length_m), length_m.sum(), limits):
        return
    mps = speeds.mps[:, 0].astype(float)
    pace = _median(length_m / mps / through_s(movements, usual_s)[speeds.edge], length_m)
    is_borne_out = max(pace / fleet_pace, fleet_pace / pace) < limits.contradicts
    is_of_the_city = length_m.sum() >= 2 * limits.wide_share * every_m.sum()
    if not is_borne_out and (is_of_the_city or pace < 1 or _median(mps, length_m) <= limits.standstill_mps):
        _check_pace(pace, limits.speeds_contradict)


def _check_pace(pace: float, most: float) -> None:
    if max(pace, 1 / pace) >= most:
        cause = _cause(pace, _WRONG_SPEEDS, 1.5) or "the provider may have failed, or its unit may not be km/h"
        raise _held_back(f"at its speeds the roads take {_times(pace)} as long as usual", cause)


def _is_wide(movements: Movements, edges: int, length_m: float, limits: PlausibleLimits) -> bool:
    total_m = movements.network.edges.length_m.sum()
    return edges >= limits.least_edges and length_m >= min(
        limits.wide_share * total_m, max(limits.wide_m, total_m / 100)
    )


def _hour_of(cells: Cells) -> Ints:
    weekend: Bools = is_weekend(cells.quarter)
    return 24 * weekend + (cells.quarter + cells.span // 2) % DAY // 4


def _pace(known: Known, cells: Cells) -> float:
    usual_s = known.usual.broadly_s(cells.movement, of_week(cells.quarter))
    return float(_driving_s(cells).sum() / (cells.passes * cells.say * usual_s).sum())


def _driving_s(cells: Cells) -> Floats:
    return cells.passes.astype(float) * cells.say * cells.time_s


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _cause(pace: float, mistakes: dict[float, str], within: float) -> str | None:
    nearest = min(mistakes, key=lambda factor: abs(np.log(pace / factor)))
    return mistakes[nearest] if 1 / within < pace / nearest < within else None


def _times(pace: float) -> str:
    return f"{pace:,.0f} times" if pace >= 10 else f"{pace:.2g} times" if pace < 0.1 else f"{pace:.2f} times"


def _held_back(finding: str, cause: str) -> DoubtedFile:
    advice = "If the data is right, send it again with --force (force=true by HTTP)"
    return DoubtedFile(f"held back, since {finding}: {cause}{'.' * (cause[-1] != '?')} {advice}")

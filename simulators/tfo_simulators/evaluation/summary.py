"""From runs to figures: means over the seeds, with 95% intervals."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
import scipy.stats

from tfo_simulators.evaluation.runs import Bench, Run
from tfo_simulators.evaluation.scenarios import Scenario

MUCH_SLOWER = 1.25
LOCKED_TELEPORTS = 10  # A day with this many counts as locked up.
PUBLISHED_BASELINES = ("published", "sumo-device", "history", "selfish")


class Difference(msgspec.Struct):
    """In per cent of the other policy's mean travel time, seed by seed. Below 0 is faster."""

    pct: float
    interval_pct: float | None

    @classmethod
    def of(cls, means_s: np.ndarray, other_means_s: np.ndarray) -> "Difference":
        return cls(*_estimate(100 * (means_s / other_means_s - 1)))


class Figures(msgspec.Struct):
    """One policy's figures on a map. An interval is the half-width of Student's at 95%, or None for one seed."""

    mean_travel_time_s: float
    interval_s: float | None
    p95_travel_time_s: float
    fleet_mean_travel_time_s: float
    arrived_share: float
    mean_distance_m: float
    reroutes_per_vehicle: float
    teleports: float  # in a run
    much_slower_share: float | None  # of the trips: over 25% slower than the same trip under `selfish`
    against: dict[str, Difference]
    by_seed_s: list[float]


class Comparison(msgspec.Struct):
    vehicles: int
    policies: dict[str, Figures]


class Day(msgspec.Struct):
    """One policy's figures for one day of a published scenario."""

    fleet_mean_s: float
    others_mean_s: float | None
    arrived_share: float
    reroutes: float  # for each trip of the fleet
    arrival_error: float | None  # the absolute errors of the first ETAs, as a share of the time driven
    arrival_bias: float | None
    teleports: float = 0  # vehicles that SUMO took out of a jam in which they had stood for 300 s


class Days(msgspec.Struct):
    earlier: list[Day]  # on which the policy learned
    scored: list[Day]


class DaysSummary(msgspec.Struct):
    mean: Day
    against_best: Difference | None
    days: Sequence[Day]
    against_selfish: Difference | None = None
    earlier_days: Sequence[Day] = ()
    locked_days: int = 0  # of all its days


def compare(
    bench: Bench, scenario: Scenario, vehicles: int, seeds: Sequence[int], policies: Sequence[str]
) -> Comparison:
    runs = {policy: [bench.run(scenario, vehicles, seed, policy) for seed in seeds] for policy in policies}
    return Comparison(vehicles, {policy: summarise(policy, runs) for policy in policies})


def summarise(policy: str, runs: Mapping[str, Sequence[Run]]) -> Figures:
    """`runs` has the same seeds, in the same order, for every policy."""
    own = runs[policy]
    means_s = {name: np.array([np.mean(run.times_s) for run in runs[name]]) for name in runs}

    def mean_of(field: str, decimals: int) -> float:
        return round(float(np.mean([getattr(run.outcome, field) for run in own])), decimals)

    much_slower = None
    if "selfish" in runs:
        ours_s, theirs_s = (np.concatenate([run.times_s for run in runs[name]]) for name in (policy, "selfish"))
        much_slower = round(float(np.mean(ours_s > MUCH_SLOWER * theirs_s)), 4)
    others = (name for name in runs if name != policy)
    return Figures(
        *_estimate(means_s[policy]),
        p95_travel_time_s=mean_of("p95_travel_time_s", 1),
        fleet_mean_travel_time_s=round(float(np.mean([run.fleet_mean_s for run in own])), 1),
        arrived_share=mean_of("arrived_share", 4),
        mean_distance_m=mean_of("mean_distance_m", 1),
        reroutes_per_vehicle=mean_of("reroutes_per_vehicle", 3),
        teleports=mean_of("teleports", 1),
        much_slower_share=much_slower,
        against={name: Difference.of(means_s[policy], means_s[name]) for name in others},
        by_seed_s=means_s[policy].round(1).tolist(),
    )


def summarise_days(days: Mapping[str, Days]) -> tuple[str | None, dict[str, DaysSummary]]:
    """The baseline with the fastest fleet, if any was driven, and each policy's summary."""
    means_s = {policy: np.array([day.fleet_mean_s for day in own.scored]) for policy, own in days.items()}
    best = min(days.keys() & PUBLISHED_BASELINES, key=lambda name: (means_s[name].mean(), name), default=None)
    summaries = {}
    for policy, own in days.items():
        columns = zip(*map(msgspec.structs.astuple, own.scored), strict=True)
        mean = Day(*(None if None in column else round(float(np.mean(column)), 4) for column in columns))  # type: ignore[arg-type]
        against_best, against_selfish = (
            Difference.of(means_s[policy], means_s[other]) if other in means_s else None
            for other in (best or "", "selfish")
        )
        locked = sum(day.teleports >= LOCKED_TELEPORTS for day in (*own.earlier, *own.scored))
        summaries[policy] = DaysSummary(mean, against_best, own.scored, against_selfish, own.earlier, locked)
    return best, summaries


def _estimate(values: np.ndarray) -> tuple[float, float | None]:
    """The mean and its interval."""
    mean = round(float(values.mean()), 1)
    if len(values) < 2:
        return mean, None
    return mean, round(float(scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)), 1)

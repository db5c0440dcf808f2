"""From runs to figures: means over the seeds, with 95% intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import scipy.stats

from tfo_simulators.evaluation.runs import Bench, Run
from tfo_simulators.evaluation.scenarios import Scenario

MUCH_SLOWER = 1.25


class Difference(msgspec.Struct):
    """In per cent of the other policy's mean travel time, seed by seed. Below 0 is faster."""

    pct: float
    interval_pct: float | None


class Figures(msgspec.Struct):
    """Of one policy. An interval is the half-width of Student's at 95%, and None for a single seed."""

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


class MeanInterval(NamedTuple):
    mean: float
    interval: float | None


def compare(
    bench: Bench, scenario: Scenario, vehicles: int, seeds: Sequence[int], policies: Sequence[str]
) -> Comparison:
    runs = {policy: [bench.run(scenario, vehicles, seed, policy) for seed in seeds] for policy in policies}
    return Comparison(vehicles, {policy: summarise(policy, runs) for policy in policies})


def summarise(policy: str, runs: dict[str, list[Run]]) -> Figures:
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
        *estimate(means_s[policy]),
        p95_travel_time_s=mean_of("p95_travel_time_s", 1),
        fleet_mean_travel_time_s=round(float(np.mean([run.fleet_mean_s for run in own])), 1),
        arrived_share=mean_of("arrived_share", 4),
        mean_distance_m=mean_of("mean_distance_m", 1),
        reroutes_per_vehicle=mean_of("reroutes_per_vehicle", 3),
        teleports=mean_of("teleports", 1),
        much_slower_share=much_slower,
        against={name: Difference(*estimate(100 * (means_s[policy] / means_s[name] - 1))) for name in others},
        by_seed_s=means_s[policy].round(1).tolist(),
    )


def estimate(values: np.ndarray) -> MeanInterval:
    mean = round(float(values.mean()), 1)
    if len(values) < 2:
        return MeanInterval(mean, None)
    return MeanInterval(mean, round(float(scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)), 1))

"""The figures of a published scenario, by day and by policy."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from tfo_simulators.evaluation.summary import Difference, estimate

FORMAT_VERSION = 1
POLICIES = ("published", "sumo-device", "history", "selfish", "tfo")
BASELINES = ("published", "sumo-device", "history")
HEADER = (
    "policy",
    "fleet's mean, s",
    "against the best baseline, %",
    "others' mean, s",
    "arrived",
    "reroutes",
    "arrival error",
    "bias",
)


class Day(msgspec.Struct):
    fleet_mean_s: float
    others_mean_s: float | None
    arrived_share: float
    reroutes: float  # a trip of the fleet
    arrival_error: float | None  # of the first estimates: their absolute errors, as a share of the time driven
    arrival_bias: float | None


class PolicyResult(msgspec.Struct):
    mean: Day
    against_best: Difference | None
    days: Sequence[Day]


def best_baseline(days: Mapping[str, Sequence[Day]]) -> str | None:
    return min(days.keys() & BASELINES, key=lambda name: (_times_s(days[name]).mean(), name), default=None)


def summarise(days: Mapping[str, Sequence[Day]]) -> dict[str, PolicyResult]:
    best = best_baseline(days)
    results = {}
    for policy, own in days.items():
        columns = zip(*map(msgspec.structs.astuple, own), strict=True)
        mean = Day(*(None if None in column else round(float(np.mean(column)), 4) for column in columns))  # type: ignore[arg-type]
        against = Difference(*estimate(100 * (_times_s(own) / _times_s(days[best]) - 1))) if best else None
        results[policy] = PolicyResult(mean, against, own)
    return results


def rows(results: Mapping[str, PolicyResult]) -> list[list[str]]:
    def cell(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    table = []
    for policy, result in results.items():
        mean, against = result.mean, result.against_best
        interval = f" ± {against.interval_pct:.1f}" if against and against.interval_pct else ""
        table.append(
            [
                policy,
                cell(mean.fleet_mean_s, ".1f"),
                cell(against.pct if against else None, "+.1f") + interval,
                cell(mean.others_mean_s, ".1f"),
                cell(mean.arrived_share, ".1%"),
                cell(mean.reroutes, ".2f"),
                cell(mean.arrival_error, ".1%"),
                cell(mean.arrival_bias, "+.1%"),
            ]
        )
    return table


def _times_s(days: Sequence[Day]) -> np.ndarray:
    return np.array([day.fleet_mean_s for day in days])

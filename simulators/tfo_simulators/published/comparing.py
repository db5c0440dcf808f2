"""Several policies on the same days of a scenario."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from tfo.errors import InputError
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation.policies import coordination
from tfo_simulators.published.days import Experiment, drive_days
from tfo_simulators.published.policies import Coordinated, Device, HistoryPolicy, Policy
from tfo_simulators.published.results import Day
from tfo_simulators.published.scenario import SumoScenario

_BASELINES = {"published": Policy, "sumo-device": Device, "history": HistoryPolicy}


def compare(
    config: Path, trial: Experiment, policies: Sequence[str], ours: CoordinatorParameters, on_day: Callable[[str], None]
) -> dict[str, list[Day]]:
    scenario = SumoScenario(config)
    if trial.obstructed and trial.obstructed not in scenario.edges:
        raise InputError(f"the scenario has no road for cars called {trial.obstructed!r}")
    days: dict[str, list[Day]] = {name: [] for name in policies}
    for name in policies:
        with contextlib.ExitStack() as stack:
            if settings := coordination(name, ours):
                coordinator = stack.enter_context(contextlib.closing(Coordinator(scenario.network(), settings)))
                policy: Policy = Coordinated(scenario, coordinator)
            else:
                policy = _BASELINES[name](scenario)
            for number, day in enumerate(drive_days(policy, trial), start=1):
                on_day(f"{name}, day {number}" + (f": {day.fleet_mean_s:.1f} s" if day else ", not scored"))
                days[name] += [day] if day else []
    return days

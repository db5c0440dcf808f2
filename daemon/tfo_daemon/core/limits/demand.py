"""What a cap's place is worth, learned from the legs that have lately wanted one.

A cap for an hour would otherwise go to whoever asks first, since most of those who will need it have not set off yet.
So a leg is sent round although a place is free, if that costs it less than the place is worth to those to come.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats
from tfo.routing.caps import Limit


class DemandTuning(NamedTuple):
    periods: float = 2.0  # of a cap, over which its demand is counted
    least_memory_s: float = 1800.0  # so that a cap with a short period has enough legs to go by
    least_detours: int = 8  # that must be known, for their spread to mean anything
    least_use: float = 0.85  # the share of its places that a cap is to fill all the same, as its operator expects
    prices_tried: int = 20


DEMAND_TUNING = DemandTuning()


class Demand:
    """The legs that have wanted one cap. It is not stored, so after a restart places are free until it is known."""

    def __init__(self, now_s: float, tuning: DemandTuning = DEMAND_TUNING) -> None:
        self._since_s = now_s
        self._tuning = tuning
        self._legs: dict[Hashable, tuple[float, float, float]] = {}

    def note(self, leg: Hashable, now_s: float, enters_s: float, detour_s: float) -> None:
        """`detour_s` is infinite if the leg has no way round, and NaN if none was sought. A leg counts once."""
        self._legs.setdefault(leg, (now_s, enters_s - now_s, detour_s))

    def worth_s(self, cap: Limit, now_s: float) -> float:
        """The price that saves most. It is 0 unless more have wanted the cap in its last period than it allows."""
        tuning = self._tuning
        memory_s = max(tuning.periods * cap.per_s, tuning.least_memory_s)
        self._legs = {leg: each for leg, each in self._legs.items() if each[0] > now_s - memory_s}
        if len(self._legs) <= cap.max_vehicles or not cap.max_vehicles:
            return 0.0
        asked_s, notice_s, detour_s = np.array(list(self._legs.values())).T
        detour_s = np.sort(detour_s[~np.isnan(detour_s)])
        known = np.count_nonzero(np.isfinite(detour_s))
        if np.count_nonzero(asked_s > now_s - cap.per_s) <= cap.max_vehicles or known < tuning.least_detours:
            return 0.0
        a_period = len(asked_s) * cap.per_s / np.clip(now_s - self._since_s, cap.per_s, memory_s)
        refused = np.unique(np.linspace(0, known - 1, tuning.prices_tried).astype(int))
        offered = a_period * (1 - refused / len(detour_s))
        admitted = 1 - _blocking(offered, cap.max_vehicles)
        saved_s = admitted * np.cumsum(np.minimum(detour_s, detour_s[known - 1])[::-1])[::-1][refused]
        best = refused[np.argmax(saved_s * (offered * admitted >= tuning.least_use * cap.max_vehicles))]
        # Rivals that have set off already compete for the place themselves. On average they come half a period later.
        unseen = 1 - notice_s.mean() / (cap.per_s / 2)
        return float(max(detour_s[best - 1], 0.0) * max(unseen, 0.0)) if best else 0.0


def _blocking(offered: Floats, places: int) -> Floats:
    """Erlang's loss formula: the share of random arrivals that find every place taken, at so many a period."""
    blocked = np.ones(len(offered))
    for place in range(1, places + 1):
        blocked = offered * blocked / (place + offered * blocked)
    return blocked

"""The circuit breaker, which leaves a failing solver or server alone for a while.

Libraries for this wrap a call. Ours is told of outcomes, since they come from other threads and processes.
"""

import math


class Breaker:
    """Opens after some failures in a row. After a rest it allows one try, and a failure then opens it again."""

    def __init__(self, failures: int, rest_s: float) -> None:
        self._allowed = failures
        self._rest_s = rest_s
        self._failures = 0
        self._until_s = -math.inf

    def is_open(self, now_s: float) -> bool:
        return now_s < self._until_s

    def succeeded(self) -> None:
        self._failures = 0

    def failed(self, now_s: float, *, for_certain: bool = False) -> None:
        self._failures = self._allowed if for_certain else self._failures + 1
        if self._failures >= self._allowed:
            self._until_s = now_s + self._rest_s

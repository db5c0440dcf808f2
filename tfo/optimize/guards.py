"""What keeps a failing solver from wasting cycles, and a paid one from wasting money."""

import math
from collections import deque

HOUR_S = 3600.0


class Breaker:
    """Opens after some failures in a row. After a rest it allows one try, and a failure then opens it again."""

    def __init__(self, failures: int, rest_s: float) -> None:
        self._allowed, self._rest_s = failures, rest_s
        self._failures, self._until_s = 0, -math.inf

    def is_open(self, now_s: float) -> bool:
        return now_s < self._until_s

    def succeeded(self) -> None:
        self._failures = 0

    def failed(self, now_s: float, *, for_certain: bool = False) -> None:
        self._failures = self._allowed if for_certain else self._failures + 1
        if self._failures >= self._allowed:
            self._until_s = now_s + self._rest_s


class Allowance:
    """Paid seconds in any sliding hour. A job is booked in full before it is sent, whatever becomes of it."""

    def __init__(self, seconds_per_hour: float) -> None:
        self._cap_s = seconds_per_hour
        self._booked: deque[tuple[float, float]] = deque()

    def book(self, seconds: float, now_s: float) -> bool:
        while self._booked and self._booked[0][0] <= now_s - HOUR_S:
            self._booked.popleft()
        if sum(spent for _, spent in self._booked) + seconds > self._cap_s + 1e-9:
            return False
        self._booked.append((now_s, seconds))
        return True

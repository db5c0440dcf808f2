"""What keeps a paid solver from wasting money."""

from collections import deque

HOUR_S = 3600.0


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

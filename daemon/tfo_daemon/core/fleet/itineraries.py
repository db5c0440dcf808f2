"""What a list of stops means. A fleet may send it once, or again and again, with or without those already served."""

from collections.abc import Sequence
from dataclasses import dataclass

from tfo_daemon.protocol.messages import Stop

REMEMBERED = 100  # served stops, or as many as the last list had
SAME_DEGREES = 1e-6


@dataclass
class Itinerary:
    named: tuple[Stop, ...] = ()  # the last list that the vehicle sent
    served: tuple[Stop, ...] = ()

    def serve(self, stop: Stop) -> None:
        self.served = (*self.served, stop)[-max(REMEMBERED, len(self.named)) :]

    def still_to_serve(self, stops: Sequence[Stop], ahead: Sequence[Stop]) -> Sequence[Stop]:
        """A list without the stops that it begins with, if those are the last that were served.

        On a loop, a stop may be both behind and ahead. The reading that best agrees with those `ahead` is taken.
        """
        served = self.served
        overlaps = [
            count
            for count in range(min(len(served), len(stops)) + 1)
            if _shared(served[len(served) - count :], stops) == count
        ]
        return stops[max(overlaps, key=lambda count: (_shared(stops[count:], ahead), count)) :]


def is_same(mine: Stop, theirs: Stop) -> bool:
    """Whatever its dwell and its approach."""
    return mine.id == theirs.id and abs(mine.lat - theirs.lat) + abs(mine.lon - theirs.lon) <= SAME_DEGREES


def _shared(mine: Sequence[Stop], theirs: Sequence[Stop]) -> int:
    """How many stops both begin with."""
    pairs = enumerate(zip(mine, theirs, strict=False))
    return next((index for index, pair in pairs if not is_same(*pair)), min(len(mine), len(theirs)))

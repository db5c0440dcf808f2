"""What an objective is: a rule for what routes cost together, stated as marks, so that every solver takes it."""

from typing import NamedTuple, Protocol

from tfo.congestion.delay import DelayParameters
from tfo.congestion.fleet_load import FleetLoad
from tfo.congestion.marks import Marks
from tfo.congestion.sampling import SamplingParameters
from tfo.kernels.arrays import Floats, Ints
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls


class ObjectiveSettings(NamedTuple):
    delay: DelayParameters
    sampling: SamplingParameters
    coordinates: bool = True  # if not, each vehicle takes its fastest route, and the cost is only reported


class Forecast(Protocol):
    """The objective for one cycle."""

    def tolls(self) -> Tolls | None:
        """The tolls to search for candidates against, in the periods that `DelayParameters` sets."""

    def tolls_after(self, table: Timetable, choice: Ints) -> Tolls | None:
        """The tolls once the fleet is on the routes `choice` of `table`."""

    def price(self, table: Timetable, first: Ints) -> tuple[Marks, Floats]:
        """The marks of the candidates `table`, and what each costs by itself besides its own time.

        `first` groups the candidates by vehicle, and each vehicle's current route comes first.
        """


class Objective(Protocol):
    """An objective is made once, from the network and the `ObjectiveSettings`, and may learn between cycles."""

    gives_tolls: bool  # if not, candidates are sought by penalising the fastest route

    def forecast(self, metric: Metric, load: FleetLoad, now_s: float) -> Forecast:
        """Called once a cycle, with the load of the routes that the fleet holds."""

"""The objectives by name. The first is the default."""

from collections.abc import Callable

from tfo.congestion.objectives import delay, paper
from tfo.congestion.objectives.base import Objective, ObjectiveSettings
from tfo.network.graph import RoadNetwork

OBJECTIVES: dict[str, Callable[[RoadNetwork, ObjectiveSettings], Objective]] = {
    "delay": delay.DelayObjective,
    "paper": paper.PaperObjective,
}

"""Workspaces that searches reuse. Their arrays are as long as the map, and a search touches little of them."""

from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from tfo.network.graph import RoadNetwork

Workspace = TypeVar("Workspace")
T = TypeVar("T")


class WorkspacePool(Generic[Workspace]):
    """A pool for any thread. A workspace must not refer to its network, or neither would ever be freed."""

    def __init__(self, make: Callable[[RoadNetwork], Workspace]) -> None:
        self._make = make
        self._spare: WeakKeyDictionary[RoadNetwork, list[Workspace]] = WeakKeyDictionary()

    def lend(self, network: RoadNetwork, work: Callable[[Workspace], T]) -> T:
        """If the work fails, its workspace is not used again."""
        spare = self._spare.setdefault(network, [])
        try:
            workspace = spare.pop()
        except IndexError:
            workspace = self._make(network)
        result = work(workspace)
        spare.append(workspace)
        return result

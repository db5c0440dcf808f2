"""Traffic flow optimisation: maps, routing, the congestion model and its solvers.

The names in `__all__` are the public API. Each is imported on first use, so that `import tfo` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tfo.errors import InputError
    from tfo.network.loading.maps import load_map
    from tfo.planning.comparison import compare
    from tfo.planning.offline import plan, plan_parameters
    from tfo.planning.outputs import write_plan
    from tfo.planning.plots import write_comparison
    from tfo.planning.report import write_report
    from tfo.planning.runs import RunStore
    from tfo.planning.scenarios import close_roads, what_if
    from tfo.planning.trips import Trips, read_trips

_HOMES = {
    "errors": ("InputError",),
    "network.loading.maps": ("load_map",),
    "planning.comparison": ("compare",),
    "planning.offline": ("plan", "plan_parameters"),
    "planning.outputs": ("write_plan",),
    "planning.plots": ("write_comparison",),
    "planning.report": ("write_report",),
    "planning.runs": ("RunStore",),
    "planning.scenarios": ("close_roads", "what_if"),
    "planning.trips": ("Trips", "read_trips"),
}
__all__ = [
    "InputError",
    "RunStore",
    "Trips",
    "close_roads",
    "compare",
    "load_map",
    "plan",
    "plan_parameters",
    "read_trips",
    "what_if",
    "write_comparison",
    "write_plan",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"tfo.{module}"), name)
    raise AttributeError(f"module 'tfo' has no attribute {name!r}")

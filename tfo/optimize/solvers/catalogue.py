"""The solvers by name, and whether each can run here. Finding that out imports none of them."""

import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tfo.errors import InputError
from tfo.optimize.backend import Fallback
from tfo.optimize.solvers.base import Solver
from tfo.optimize.solvers.built_in import LocalSolver, RandomSolver, ShortestSolver


class External(NamedTuple):
    backend: str  # module:class, for the worker process to import
    needs: str  # a module
    install: str
    leap: bool = False  # runs in D-Wave's cloud: needs a token, costs money, and takes jobs side by side


BUILT_IN: dict[str, Callable[[], Solver]] = {"local": LocalSolver, "shortest": ShortestSolver, "random": RandomSolver}
EXTERNAL = {
    "hybrid": External("tfo.optimize.solvers.leap:Hybrid", "dwave.system", "tfo[dwave]", leap=True),
    "cqm": External("tfo.optimize.solvers.leap:Cqm", "dwave.system", "tfo[dwave]", leap=True),
    "qpu": External("tfo.optimize.solvers.leap:Qpu", "dwave.system", "tfo[dwave]", leap=True),
    "gurobi": External("tfo.optimize.solvers.gurobi:Gurobi", "gurobipy", "tfo[gurobi]"),
    "cbc": External("tfo.optimize.solvers.cbc:Cbc", "pulp", "tfo[cbc]"),
    "annealing": External("tfo.optimize.solvers.ocean:Annealing", "dwave.samplers", "dwave-samplers"),
    "tabu": External("tfo.optimize.solvers.ocean:Tabu", "dwave.samplers", "dwave-samplers"),
}


def check_names(names: tuple[str, ...]) -> None:
    known = [*EXTERNAL, *BUILT_IN]
    if not names:
        raise InputError(f"name at least one solver: {', '.join(known)}")
    for name in names:
        if name not in known:
            raise InputError(f"there is no solver {name!r}; choose from {', '.join(known)}")
        if names.count(name) > 1:
            raise InputError(f"the solver {name!r} is listed twice")


def obstacle(name: str, *, trial_licence: bool = True) -> Fallback | None:
    """Why a solver cannot run here, if it cannot."""
    if name in BUILT_IN:
        return None
    solver = EXTERNAL[name]
    if not _installed(solver.needs):
        return Fallback("not_installed", f"pip install '{solver.install}'")
    if solver.leap and not _has_leap_settings():
        return Fallback("not_configured", "set DWAVE_API_TOKEN, or run `dwave config create`")
    if name == "gurobi" and not trial_licence and not _has_gurobi_licence():
        return Fallback("not_configured", "no licence file; to use the trial licence, choose the chain gurobi,local")
    return None


def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def _has_leap_settings() -> bool:
    """Looks where Ocean does, without the second that importing Ocean takes."""
    if os.environ.get("DWAVE_API_TOKEN") or os.environ.get("DWAVE_CONFIG_FILE"):
        return True
    import homebase

    app = {"app_author": "dwavesystem", "app_name": "dwave", "use_virtualenv": False, "create": False}
    folders = [".", homebase.user_config_dir(**app), *homebase.site_config_dir_list(**app)]
    return any(os.access(Path(folder, "dwave.conf"), os.R_OK) for folder in folders)


def _has_gurobi_licence() -> bool:
    folders = [Path("~").expanduser(), *Path("/opt").glob("gurobi*"), *Path("/Library").glob("gurobi*")]
    found = any(os.access(folder / "gurobi.lic", os.R_OK) for folder in folders)
    return found or bool(os.environ.get("GRB_LICENSE_FILE"))

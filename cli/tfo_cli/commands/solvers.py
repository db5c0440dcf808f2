"""`tfo solvers`."""

import contextlib
import time

import click

from tfo.errors import InputError
from tfo.optimize.backend import Fallback
from tfo.optimize.chain import ChainParameters, active_external, describe_chain
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.external import ExternalParameters, ExternalSolver
from tfo.optimize.qubo import TWO_VEHICLES_BEST, two_vehicles
from tfo.optimize.remote import PATIENCE_S
from tfo_cli.options import json_option, option, parameters
from tfo_cli.shared import note, print_facts, print_json, unwinding_on_sigterm


@click.command("solvers")
@parameters("chain", ChainParameters, without=("max_clusters", "time_limit_s", "breaker_failures", "breaker_rest_s"))
@option("--check", is_flag=True, help="Send one tiny job to each active external solver. D-Wave charges for it.")
@json_option
def command(chain: ChainParameters, check: bool, as_json: bool) -> None:
    """List the solver chain that `tfo serve` would have here, with each solver's state."""
    states = describe_chain(chain)
    if not as_json:
        print_facts(states)
    names = active_external(chain) if check else []
    with unwinding_on_sigterm():
        checks = {name: _check(name, chain.external) for name in names}
    if as_json:
        print_json([{"solver": name, "state": state, "check": checks.get(name)} for name, state in states.items()])
    elif checks:
        click.echo()
        print_facts(checks)
    if check and not names:
        raise InputError("there is nothing to check: no external solver of this chain is active")
    if failed := [name for name, outcome in checks.items() if not outcome.startswith("ok")]:
        raise InputError(f"the check of {' and '.join(failed)} failed")


def _check(name: str, settings: ExternalParameters) -> str:
    qubo = two_vehicles()
    with contextlib.closing(ExternalSolver(name, settings)) as solver:
        try:
            limits = solver.ready(NO_DEADLINE)
            price_s = solver.price_s(limits, qubo.variables)
            price = f"{price_s:g} s of your D-Wave solver time" if price_s else "nothing"
            note(f"Sending {name} one job of {qubo.variables} variables. It costs {price}.")
            started = time.monotonic()
            solution = solver.wait(solver.send(qubo, 0, patience_s=PATIENCE_S))
        except Fallback as fallback:
            return f"failed: {fallback.cause.replace('_', ' ')} ({fallback.detail})"
        latency_s = time.monotonic() - started
    if not solution.valid or tuple(solution.choice) != TWO_VEHICLES_BEST:
        return f"failed: a wrong answer after {latency_s:.1f} s"
    return f"ok: the best answer after {latency_s:.1f} s"

"""COIN-OR's CBC, through PuLP, on a linear form of the problem."""

import itertools
import threading
import time
from collections import defaultdict

import numpy as np
import pulp

from tfo.optimize.backend import Answer, Fallback, Job, Model, SolverLimits


class Cbc:
    limits = SolverLimits(max_variables=2000)

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        program, taken = _linearise(job.model)
        prepare_s = time.monotonic() - started
        limit_s = max(job.limit_s - prepare_s, 0.01)
        program.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=limit_s, gapRel=0, warmStart=True))
        if program.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
            raise Fallback("no_time", "it found no answer within its time limit")
        proven = program.sol_status == pulp.LpSolutionOptimal
        return Answer(np.array([route.value() or 0.0 for route in taken]), prepare_s, 0.0 if proven else None)


def _linearise(model: Model) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
    """Two vehicles that meet get a table of their joint choices, whose rows and columns sum to their own.

    That relaxation is far tighter than `both ≥ a + b − 1`, which costs nothing when every route is half taken.
    """
    program = pulp.LpProblem("routes")
    groups = model.groups
    start = model.start.tolist()
    taken = [program.add_variable(f"x{route}", cat=pulp.LpBinary) for route in range(len(start))]
    for variable, value in zip(taken, start, strict=True):
        variable.setInitialValue(value)
    for group in groups:
        program += pulp.lpSum(taken[route] for route in group) == 1
    owner = [vehicle for vehicle, group in enumerate(groups) for _ in group]
    meetings: dict[tuple[int, int], dict[tuple[int, int], float]] = defaultdict(dict)
    for a, b, weight in zip(model.row.tolist(), model.column.tolist(), model.weight.tolist(), strict=True):
        meetings[owner[a], owner[b]][a, b] = weight

    terms = list(zip(taken, model.linear.tolist(), strict=True))
    for (one, other), weights in meetings.items():
        both = {}
        for a, b in itertools.product(groups[one], groups[other]):
            both[a, b] = program.add_variable(f"y{a}_{b}", lowBound=0)
            both[a, b].setInitialValue(start[a] * start[b])
        for a in groups[one]:
            program += pulp.lpSum(both[a, b] for b in groups[other]) == taken[a]
        for b in groups[other][1:]:  # The first column follows from the rest.
            program += pulp.lpSum(both[a, b] for a in groups[one]) == taken[b]
        terms += [(both[pair], weight) for pair, weight in weights.items()]
    program.setObjective(pulp.LpAffineExpression(terms))
    return program, taken

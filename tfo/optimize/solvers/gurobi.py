"""Gurobi, on the quadratic cost with one-hot constraints, started from the plan in hand."""

import math
import threading
import time

import gurobipy
import numpy as np
import scipy.sparse

from tfo.optimize.backend import Answer, Fallback, Job, Model, SolverLimits

TRIAL_VARIABLES = 200  # what a size-limited licence allows in a quadratic model


class Gurobi:
    def __init__(self) -> None:
        try:
            self._environment = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            raise Fallback("auth", str(error)) from error
        self.limits = SolverLimits() if self._takes(TRIAL_VARIABLES + 1) else SolverLimits(TRIAL_VARIABLES)

    def _takes(self, variables: int) -> bool:
        """A licence shows its limit only by refusing a model."""
        ones = np.ones(variables)
        model = Model(np.arange(variables + 1), ones, np.array([0]), np.array([1]), np.ones(1), 1.0, ones)
        try:
            self.solve(Job(model, 10.0, 0), threading.Event())
        except Fallback:
            return False
        return True

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        model = job.model
        size = len(job.model.linear)
        couplings = scipy.sparse.csr_matrix((model.weight, (model.row, model.column)), shape=(size, size))
        membership = scipy.sparse.csr_matrix((np.ones(size), np.arange(size), model.first))
        with gurobipy.Model(env=self._environment) as program:
            taken = program.addMVar(size, vtype=gurobipy.GRB.BINARY)
            taken.setAttr("Start", model.start)
            program.setObjective(taken @ couplings @ taken + model.linear @ taken)
            program.addConstr(membership @ taken == 1)
            program.update()
            prepare_s = time.monotonic() - started
            program.Params.TimeLimit = max(job.limit_s - prepare_s, 0.01)
            program.Params.MIPGap = 0
            program.Params.Seed = job.seed % gurobipy.GRB.MAXINT
            try:
                program.optimize()
            except gurobipy.GurobiError as error:
                if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise Fallback("too_large", "the licence does not allow a model of this size") from error
                raise
            if not program.SolCount:
                raise Fallback("no_time", "it found no answer within its time limit")
            gap = 0.0 if program.Status == gurobipy.GRB.OPTIMAL else program.MIPGap
            return Answer(np.asarray(taken.X), prepare_s, gap if math.isfinite(gap) else None)

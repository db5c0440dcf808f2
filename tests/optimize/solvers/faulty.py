"""Solvers that misbehave, for a real worker process to load."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from tfo.optimize.backend import Answer, SolverLimits


class Hangs:
    """And starts a program of its own, as CBC does."""

    limits = SolverLimits()

    def solve(self, job, cancelled):
        program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        Path(os.environ["FAULTY_PID_FILE"]).write_text(str(program.pid))
        time.sleep(600)


class Crashes:
    limits = SolverLimits()

    def solve(self, job, cancelled):
        os._exit(3)


class Raises:
    limits = SolverLimits()

    def solve(self, job, cancelled):
        raise RuntimeError("out of licences")


class TakesEveryRoute:
    limits = SolverLimits()

    def solve(self, job, cancelled):
        return Answer(np.ones(len(job.model.linear)), 0.0)


class AnswersAnotherModel:
    limits = SolverLimits()

    def solve(self, job, cancelled):
        return Answer(np.ones(1), 0.0)


class AnswersAtRandom:
    limits = SolverLimits()

    def solve(self, job, cancelled):
        sample, first = np.zeros(len(job.model.linear)), job.model.first
        sample[first[:-1] + np.random.default_rng(0).integers(np.diff(first))] = 1
        return Answer(sample, 0.0)

"""Asking a solver in a worker process, and being back by the deadline whatever it does."""

import itertools
import logging
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.breaker import Breaker
from tfo.optimize.allowance import Allowance
from tfo.optimize.backend import Answer, Fallback, Job, SolverLimits
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution
from tfo.optimize.solvers.catalogue import EXTERNAL
from tfo.optimize.solvers.worker import CANCEL_GRACE_S, Worker
from tfo.parameters import Parameters, setting

log = logging.getLogger(__name__)

DEFAULT_LIMIT_S = 10.0
START_S = 60.0  # a worker that has not started by then never will
OVERRUN_S = 60.0  # how long past its time limit a job may take, where no deadline comes first
MARGIN_S = 0.25  # for a job's way to the solver and back
LEAST_S = 0.05  # the shortest time limit worth asking for
FAULTS = ("auth", "error", "timeout")  # the causes that count against the breaker


@dataclass(frozen=True, kw_only=True)
class ExternalParameters(Parameters):
    time_limit_s: float | None = setting(
        None, "A solver's time for one cluster.  [default: a Leap solver's minimum, 10 s for others]", above=0
    )
    paid_seconds_per_hour: float = setting(600.0, "Most D-Wave solver time to buy in any hour.", at_least=0)
    breaker_failures: int = setting(3, "Failures in a row after which a solver is paused.", at_least=1)
    breaker_rest_s: float = setting(60.0, "Seconds for which a failing solver is paused.", at_least=0)


class _Waiting(NamedTuple):
    qubo: Qubo
    prepare_s: float
    until_s: float


class ExternalSolver:
    """Starts its worker at once, without waiting for it, and replaces it when it hangs or dies.

    After `send`, either `wait` for that one job, or send more and `receive` them. Use it from one thread.
    """

    def __init__(self, name: str, parameters: ExternalParameters, allowance: Allowance | None = None) -> None:
        self.name = name
        self._kind = EXTERNAL[name]
        self._parameters = parameters
        self.paid_s = 0.0
        self.allowance = allowance or Allowance(parameters.paid_seconds_per_hour, paced=False)
        self._breaker = Breaker(parameters.breaker_failures, parameters.breaker_rest_s)
        self._numbers = itertools.count()
        self._waiting: dict[int, _Waiting] = {}
        self._results: dict[int, Solution | Fallback] = {}  # not yet received
        self._cancelled: dict[int, float] = {}  # when, for each job that has not confirmed it
        self._limits: SolverLimits | None = None
        self._worker: Worker | None = Worker(self._kind.backend)

    def close(self) -> None:
        self._stop(list(self._waiting))
        self._waiting = {}
        until_s = time.monotonic() + CANCEL_GRACE_S
        while self._cancelled and time.monotonic() < until_s:
            self._listen(until_s)
        self._end()

    def ready(self, deadline: Deadline) -> SolverLimits:
        """What the solver can take. Raises `Fallback` if it is resting, or has not started by the deadline."""
        self._listen(-math.inf)
        if self._breaker.is_open(time.monotonic()):
            if not (self._waiting or self._cancelled):
                self._end()
            raise Fallback("circuit_open", "it is resting after failures")
        if self._worker and self._limits is not None:
            return self._limits
        try:
            worker = self._worker = self._worker or Worker(self._kind.backend)
            patience_s = worker.started_s + START_S - time.monotonic()
            wait_s = min(patience_s, deadline.remaining_s)
            message = worker.receive(wait_s)
            if message is None:
                raise Fallback("starting") if wait_s < patience_s else Fallback("timeout", "it did not start")
            if isinstance(message[1], Fallback):
                raise message[1]
        except (Fallback, OSError) as error:
            fallback = error if isinstance(error, Fallback) else Fallback("error", str(error))
            if fallback.cause != "starting":
                self._end()
                self._failed(fallback)
            raise fallback from None
        self._limits = message[1]
        return message[1]

    def largest_job(self, limits: SolverLimits) -> int:
        """The variables that fit `time_limit_s`, or else the whole seconds of the solver's shortest job."""
        return limits.largest_within(self._parameters.time_limit_s or math.ceil(limits.least_s(1)))

    def price_s(self, limits: SolverLimits, variables: int = 1) -> float:
        return (limits.fixed_price_s or self._time_limit_s(limits, variables)) if self._kind.leap else 0.0

    def send(self, qubo: Qubo, seed: int, aim: Deadline = NO_DEADLINE, patience_s: float = OVERRUN_S) -> int:
        """Start a job that should end by `aim`, and return its number. Raises `Fallback` if it is not sent.

        The job is given up once it is `patience_s` past its time limit.
        """
        limit_s = self._admit(qubo, self.ready(aim), aim)
        assert self._worker
        started = time.monotonic()
        number = next(self._numbers)
        self._worker.send(number, Job(qubo.to_model(), limit_s, seed))
        self._waiting[number] = _Waiting(qubo, time.monotonic() - started, time.monotonic() + limit_s + patience_s)
        return number

    def receive(self, within_s: float) -> dict[int, Solution | Fallback]:
        """The jobs that have ended, by number. Waits up to `within_s` for the first job."""
        until_s = time.monotonic() + within_s
        while True:
            self._listen(min([until_s, *(job.until_s for job in self._waiting.values())]))
            self._give_up([number for number, job in self._waiting.items() if job.until_s <= time.monotonic()])
            if self._results or not self._waiting or time.monotonic() >= until_s:
                results, self._results = self._results, {}
                return results

    def wait(self, number: int, deadline: Deadline = NO_DEADLINE) -> Solution:
        """The answer to the only job under way, which is stopped at the deadline. Raises `Fallback` if it has none."""
        job = self._waiting[number]
        self._waiting[number] = job._replace(until_s=min(job.until_s, time.monotonic() + deadline.remaining_s))
        result = self.receive(math.inf)[number]
        if isinstance(result, Fallback):
            raise result
        return result

    def _time_limit_s(self, limits: SolverLimits, variables: int) -> float:
        return self._parameters.time_limit_s or limits.least_s(variables) or DEFAULT_LIMIT_S

    def _admit(self, qubo: Qubo, limits: SolverLimits, deadline: Deadline) -> float:
        """The job's time limit, once it is known to fit and is paid for."""
        if qubo.variables > limits.max_variables:
            raise Fallback("too_large", f"it takes {limits.max_variables:g} variables, not {qubo.variables}")
        least_s = limits.least_s(qubo.variables)
        limit_s = min(self._time_limit_s(limits, qubo.variables), deadline.remaining_s - MARGIN_S)
        if limit_s < least_s or deadline.remaining_s < MARGIN_S + LEAST_S:
            raise Fallback("no_time", f"it needs {max(least_s, LEAST_S):.2f} s for {qubo.variables} variables")
        if price_s := self.price_s(limits, qubo.variables):
            self.allowance.book(price_s)
            self.paid_s += price_s
        return limit_s

    def _listen(self, until_s: float) -> None:
        """Take the worker's messages, and wait for the first. A worker that confirms no cancellation is stuck."""
        try:
            while self._worker and (self._waiting or self._cancelled):
                if not (message := self._worker.receive(until_s - time.monotonic())):
                    break
                number, answer = message
                self._cancelled.pop(number, None)
                if job := self._waiting.pop(number, None):
                    self._ended([number], self._solution(job, answer))
                until_s = -math.inf
        except Fallback as death:
            self._ended(list(self._waiting), death)
            self._end()
        stuck = self._cancelled and time.monotonic() > min(self._cancelled.values()) + CANCEL_GRACE_S
        if stuck and not self._waiting:
            self._end()

    def _solution(self, job: _Waiting, answer: Answer | Fallback) -> Solution | Fallback:
        if isinstance(answer, Fallback):
            return answer
        if np.shape(answer.sample) != (job.qubo.variables,):
            return Fallback("invalid", "its sample is not of this model")
        choice, valid = job.qubo.repair(answer.sample)
        return Solution(choice, self.name, valid, answer.gap, job.prepare_s + answer.prepare_s)

    def _ended(self, numbers: list[int], result: Solution | Fallback) -> None:
        for number in numbers:
            self._waiting.pop(number, None)
            self._results[number] = result
            if isinstance(result, Fallback) and result.cause in FAULTS:
                self._failed(result)
            else:
                self._breaker.succeeded()

    def _give_up(self, numbers: list[int]) -> None:
        self._ended(numbers, Fallback("timeout", "it had not answered in time"))
        self._stop(numbers)

    def _stop(self, numbers: list[int]) -> None:
        """Leap must be told, or a job in its queue would still run. Any other solver just goes with its process."""
        if self._worker and self._kind.leap:
            for number in numbers:
                self._worker.send(number, None)
                self._cancelled[number] = time.monotonic()
        elif numbers:
            self._end()

    def _failed(self, fallback: Fallback) -> None:
        now_s = time.monotonic()
        self._breaker.failed(now_s, for_certain=fallback.cause == "auth")
        resting = f"; it rests for {self._parameters.breaker_rest_s:g} s" if self._breaker.is_open(now_s) else ""
        log.warning("the solver %s failed (%s)%s", self.name, fallback, resting)

    def _end(self) -> None:
        worker = self._worker
        self._worker = None
        self._limits = None
        self._waiting = {}
        self._cancelled = {}
        if worker:
            worker.end()

"""Asking a solver in a worker process, and being back by the deadline whatever it does."""

import itertools
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tfo.breaker import Breaker
from tfo.optimize.allowance import Allowance
from tfo.optimize.deadline import Deadline
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.backend import Answer, Fallback, Job, Limits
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
    breaker_failures: int = setting(3, "Failures in a row after which a solver is rested.", at_least=1)
    breaker_rest_s: float = setting(60.0, "How long a failing solver is rested.", at_least=0)


class ExternalSolver:
    """Starts its worker at once, without waiting for it, and replaces it when it hangs or dies."""

    def __init__(self, name: str, parameters: ExternalParameters, allowance: Allowance | None = None) -> None:
        self.name = name
        self._kind = EXTERNAL[name]
        self._parameters = parameters
        self.paid_s = 0.0
        self._allowance = allowance or Allowance(parameters.paid_seconds_per_hour)
        self._breaker = Breaker(parameters.breaker_failures, parameters.breaker_rest_s)
        self._numbers = itertools.count()
        self._cancelled: dict[int, float] = {}  # when, for each job that has not confirmed it
        self._limits: Limits | None = None
        self._worker: Worker | None = Worker(self._kind.backend)

    def close(self) -> None:
        self._settle(CANCEL_GRACE_S)
        self._end()

    def ready(self, deadline: Deadline) -> Limits:
        """What the solver can take. Raises `Fallback` if it is resting, or has not started by the deadline."""
        self._settle(0)
        if self._breaker.is_open(time.monotonic()):
            if not self._cancelled:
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

    def time_for_a_job(self, deadline: Deadline) -> float:
        """The longest time limit that a job sent now could have."""
        return min(self._parameters.time_limit_s or math.inf, deadline.remaining_s - MARGIN_S)

    def solve_all(self, qubos: Sequence[Qubo], deadline: Deadline, seed: int) -> list[Solution | Fallback]:
        """Leap takes them side by side. A solver on this machine takes them in turn, and shares out the time."""
        if self._kind.leap:
            return self._round(qubos, deadline, deadline, seed)
        results = []
        for done, qubo in enumerate(qubos):
            fair = Deadline.after((deadline.remaining_s - MARGIN_S) / (len(qubos) - done) + MARGIN_S, deadline.clock)
            results += self._round([qubo], fair, deadline, seed)
        return results

    def _round(self, qubos: Sequence[Qubo], aim: Deadline, deadline: Deadline, seed: int) -> list[Solution | Fallback]:
        """Time limits are set to finish by `aim`, and what is still running at the `deadline` is stopped."""
        try:
            limits = self.ready(aim)
        except Fallback as fallback:
            return [fallback] * len(qubos)
        assert self._worker
        results: list[Solution | Fallback] = [Fallback("timeout", "it had not answered by the deadline")] * len(qubos)
        waiting: dict[int, tuple[int, float]] = {}
        longest_s = 0.0
        for index, qubo in enumerate(qubos):
            try:
                limit_s = self._admit(qubo, limits, aim)
            except Fallback as fallback:
                results[index] = fallback
                continue
            started = time.monotonic()
            number = next(self._numbers)
            self._worker.send(number, Job(qubo.to_model(), limit_s, seed))
            waiting[number] = (index, time.monotonic() - started)
            longest_s = max(longest_s, limit_s)
        asked = [index for index, _ in waiting.values()]

        until_s = time.monotonic() + min(deadline.remaining_s, longest_s + OVERRUN_S)
        try:
            while waiting and (message := self._worker.receive(until_s - time.monotonic())):
                number, answer = message
                self._cancelled.pop(number, None)
                if number in waiting:
                    index, prepare_s = waiting.pop(number)
                    results[index] = self._solution(qubos[index], answer, prepare_s)
        except Fallback as death:
            for index, _ in waiting.values():
                results[index] = death
            self._end()
        finally:
            self._stop(list(waiting))
        faults = [
            result for index in asked if isinstance(result := results[index], Fallback) and result.cause in FAULTS
        ]
        if faults and len(faults) == len(asked):
            self._failed(faults[0])
        elif asked:
            self._breaker.succeeded()
        return results

    def _admit(self, qubo: Qubo, limits: Limits, deadline: Deadline) -> float:
        """The job's time limit, once it is known to fit and is paid for."""
        if qubo.variables > limits.max_variables:
            raise Fallback("too_large", f"it takes {limits.max_variables:g} variables, not {qubo.variables}")
        least_s = limits.least_s(qubo.variables)
        available_s = self.time_for_a_job(deadline)
        if available_s < least_s or deadline.remaining_s < MARGIN_S + LEAST_S:
            raise Fallback("no_time", f"it needs {max(least_s, LEAST_S):.2f} s for {qubo.variables} variables")
        limit_s = min(self._parameters.time_limit_s or least_s or DEFAULT_LIMIT_S, available_s)
        if self._kind.leap:
            price_s = limits.fixed_price_s or limit_s
            if not self._allowance.book(price_s, time.monotonic()):
                raise Fallback("paid_cap", "paid_seconds_per_hour is used up")
            self.paid_s += price_s
        return limit_s

    def _solution(self, qubo: Qubo, answer: Answer | Fallback, prepare_s: float) -> Solution | Fallback:
        if isinstance(answer, Fallback):
            return answer
        if np.shape(answer.sample) != (qubo.variables,):
            return Fallback("invalid", "its sample is not of this model")
        choice, valid = qubo.repair(answer.sample)
        return Solution(choice, self.name, valid, answer.gap, prepare_s + answer.prepare_s)

    def _stop(self, numbers: list[int]) -> None:
        """Leap must be told, or it would go on billing. Any other solver just goes with its process."""
        if self._worker and self._kind.leap:
            for number in numbers:
                self._worker.send(number, None)
                self._cancelled[number] = time.monotonic()
        elif numbers:
            self._end()

    def _settle(self, wait_s: float) -> None:
        """Hear which cancellations are confirmed. A worker that leaves one unconfirmed is stuck."""
        until_s = time.monotonic() + wait_s
        try:
            while self._worker and self._cancelled and (message := self._worker.receive(until_s - time.monotonic())):
                self._cancelled.pop(message[0], None)
        except Fallback:
            self._end()
        if self._cancelled and time.monotonic() > min(self._cancelled.values()) + CANCEL_GRACE_S:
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
        self._cancelled = {}
        if worker:
            worker.end()

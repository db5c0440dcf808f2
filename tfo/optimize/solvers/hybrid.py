"""D-Wave's Leap hybrid solver for binary quadratic models."""

import threading
import time

from dwave.system import LeapHybridSampler

from tfo.optimize.backend import Answer, Fallback, Job, SolverLimits, best_sample
from tfo.optimize.solvers.leap import CLIENT, LABEL, samples_of, signed_in, unless_cancelled


class Hybrid:
    def __init__(self) -> None:
        with signed_in():
            # The sampler's own `sample` returns a sample set, which cannot be cancelled. Its solver's future can.
            self._solver = LeapHybridSampler(**CLIENT).solver
        properties = self._solver.properties
        least_time = tuple((size, seconds) for size, seconds in properties["minimum_time_limit"])
        self.limits = SolverLimits(properties.get("maximum_number_of_variables", least_time[-1][0]), least_time)

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        bqm = job.model.to_bqm()
        if len(bqm) + bqm.num_interactions > self._solver.properties.get("maximum_number_of_biases", 2**62):
            raise Fallback("too_large", "the model has more couplings than Leap takes")
        with bqm.to_file() as file:
            prepare_s = time.monotonic() - started
            uploaded = self._solver.upload_bqm(file).result()
        unless_cancelled(cancelled)
        future = self._solver.sample_bqm(uploaded, time_limit=job.limit_s, label=LABEL)
        return Answer(best_sample(samples_of(future, cancelled), len(bqm)), prepare_s)

"""Ocean's simulated annealing, on the QUBO with its penalty terms."""

import threading
import time

from dwave.samplers import SimulatedAnnealingSampler

from tfo.optimize.backend import Answer, Job, SolverLimits, best_sample

MAX_READS = 1000


class Annealing:
    limits = SolverLimits()

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        bqm = job.model.to_bqm()
        prepared = last = time.monotonic()

        def no_time_for_another() -> bool:
            """The sampler can stop only between reads."""
            nonlocal last
            read_s = time.monotonic() - last
            last = time.monotonic()
            return last + read_s > started + job.limit_s

        samples = SimulatedAnnealingSampler().sample(
            bqm, num_reads=MAX_READS, seed=job.seed % 2**31, interrupt_function=no_time_for_another
        )
        return Answer(best_sample(samples, len(bqm)), prepared - started)

"""Ocean's simulated annealing and tabu search, on the QUBO with its penalty terms."""

import threading
import time

import dimod
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler

from tfo.optimize.backend import Answer, Job, SolverLimits, best_sample

ANNEALING_READS = 1000  # at most
TABU_READS = 100  # at most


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
            bqm, num_reads=ANNEALING_READS, seed=job.seed % 2**31, interrupt_function=no_time_for_another
        )
        return Answer(best_sample(samples, len(bqm)), prepared - started)


class Tabu:
    limits = SolverLimits(max_variables=4000)  # The sampler builds a dense matrix, several times over.

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        """The sampler's restarts stay near one minimum, which λ makes deep, so a small model gets many fresh starts."""
        started = time.monotonic()
        bqm = job.model.to_bqm()
        prepare_s = time.monotonic() - started
        reads = list[dimod.SampleSet]()
        while len(reads) < TABU_READS:
            left_ms = int(1000 * (started + job.limit_s - time.monotonic()))
            if reads and left_ms <= 0:
                break
            seed = (job.seed * TABU_READS + len(reads)) % 2**31
            reads.append(TabuSampler().sample(bqm, timeout=max(left_ms, 1), num_restarts=len(bqm) // 20, seed=seed))
        return Answer(best_sample(dimod.concatenate(reads), len(bqm)), prepare_s)

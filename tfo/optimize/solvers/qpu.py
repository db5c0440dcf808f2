"""D-Wave's quantum annealer, with each small QUBO embedded in its graph of qubits."""

import math
import threading
import time

import minorminer
from dwave.embedding import embed_bqm, unembed_sampleset
from dwave.system import DWaveSampler

from tfo.optimize.backend import Answer, Fallback, Job, SolverLimits, best_sample
from tfo.optimize.solvers.leap import CLIENT, LABEL, samples_of, signed_in, unless_cancelled

READS = 200
ACCESS_S = 0.1  # booked against the cap for each job: an estimate for programming the chip and READS reads


class Qpu:
    def __init__(self) -> None:
        with signed_in():
            self._sampler = DWaveSampler(**CLIENT)
        self.limits = SolverLimits(min(200, len(self._sampler.nodelist)), fixed_price_s=ACCESS_S)

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        sampler = self._sampler
        bqm = job.model.to_bqm().spin
        # A loop gives a qubit to a variable that has no coupling.
        links = [*bqm.quadratic, *((variable, variable) for variable in bqm.variables)]
        embedding = minorminer.find_embedding(
            links, sampler.edgelist, timeout=math.ceil(job.limit_s / 2), random_seed=job.seed
        )
        if not embedding:
            raise Fallback("too_large", "no embedding was found in the time")
        embedded = embed_bqm(bqm, embedding, sampler.adjacency)
        prepare_s = time.monotonic() - started
        unless_cancelled(cancelled)
        future = sampler.solver.sample_bqm(embedded, num_reads=READS, label=LABEL)
        samples = unembed_sampleset(samples_of(future, cancelled), embedding, bqm)
        return Answer(best_sample(samples, len(bqm)) > 0, prepare_s)

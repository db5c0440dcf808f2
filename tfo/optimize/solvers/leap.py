"""What D-Wave's three cloud solvers share: the client's settings, and waiting for a job that may be cancelled."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import dimod
from dwave.cloud.api.exceptions import ResourceAccessForbiddenError, ResourceAuthenticationError
from dwave.cloud.exceptions import SolverAuthenticationError

from tfo.optimize.backend import Fallback

LABEL = "tfo"
# By default the client retries a silent server for about eleven minutes.
CLIENT = {"request_timeout": 10, "http_retry_total": 1, "poll_wait_time": 1, "poll_pause": 0.02}


@contextlib.contextmanager
def signed_in() -> Iterator[None]:
    try:
        yield
    except (SolverAuthenticationError, ResourceAuthenticationError, ResourceAccessForbiddenError) as error:
        raise Fallback("auth", "D-Wave refused the API token") from error


def unless_cancelled(cancelled: threading.Event) -> None:
    """Call before submitting, so that a slow upload never starts a job that nobody waits for."""
    if cancelled.is_set():
        raise Fallback("timeout")


def samples_of(future: Any, cancelled: threading.Event) -> dimod.SampleSet:
    """Wait for a job. Once it is cancelled, tell Leap, and wait on until Leap confirms."""
    while not future.wait(0.02):
        # Without the id, the client would drop the request if the job had already started.
        if cancelled.is_set() and future.id is not None:
            future.cancel()
    with signed_in():
        samples = future.sampleset
        samples.resolve()
    return samples

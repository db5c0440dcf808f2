"""`tfo`, but with a fault that a message sets off by its id: "crash", "hang" or "hang-the-loop"."""

import os
import signal
import sys
import threading

from tests.daemon.town import TOWN
from tests.support.processes import Daemon


class FaultyDaemon(Daemon):
    def __init__(self, folder, *flags):
        super().__init__(folder, "--map", TOWN.path, *flags, environment={"PYTHONPATH": os.pathsep.join(sys.path)})
        self.command[2] = __name__


def wait_for_ever():
    threading.Event().wait()


def with_faults(method):
    def step(self, messages, *arguments, **options):
        names = {getattr(message, "vehicle_id", None) or message.incident_id for message in messages}
        if "crash" in names:
            os.kill(os.getpid(), signal.SIGKILL)
        if "hang" in names:
            wait_for_ever()
        return method(self, messages, *arguments, **options)

    return step


if __name__ == "__main__":
    from tfo_cli.main import main
    from tfo_daemon.core.coordinator import Coordinator
    from tfo_daemon.protocol.decoding import Decoder

    decode = Decoder.decode
    Decoder.decode = lambda self, payload: wait_for_ever() if b"hang-the-loop" in payload else decode(self, payload)
    Coordinator.report = with_faults(Coordinator.report)
    Coordinator.update_incidents = with_faults(Coordinator.update_incidents)
    main()

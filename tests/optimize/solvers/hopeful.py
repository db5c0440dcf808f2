"""`tfo`, but it always sees something to gain. On a drawn map the real bound proves that `local` has left nothing."""

import os
import sys

from tests.support.processes import Daemon


class HopefulDaemon(Daemon):
    def __init__(self, folder, *flags):
        super().__init__(folder, *flags, environment={"PYTHONPATH": os.pathsep.join(sys.path)})
        self.command[2] = __name__


if __name__ == "__main__":
    from tfo.optimize import remote
    from tfo_cli.main import main

    remote.lower_bound = lambda *_: -1000.0
    main()

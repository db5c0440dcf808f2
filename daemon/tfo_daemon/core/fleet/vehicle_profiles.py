"""The profile that each vehicle has, with the parts of it that are looked up at every report."""

from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.access.profiles import Profile
from tfo_daemon.core.fleet.table import Table


class VehicleProfiles(Table):
    FIELDS = MappingProxyType(
        {
            "number": ("i4", 0),  # as in `ProfileRegistry`, of the profile in force: its next stop's, or else its own
            "own": ("i4", 0),
            "top_mps": ("f4", np.inf),
            "frozen_s": ("f4", np.nan),  # NaN leaves it to the settings
            "frozen_m": ("f4", np.nan),
            "named_s": ("f8", -np.inf),
            "wants_steps": ("?", False),
        }
    )

    def note_named(self, slots: Ints, time_s: Floats) -> None:
        self.rows["named_s"][slots] = time_s

    def set_own(self, slots: Ints, numbers: Ints | int) -> None:
        self.rows["own"][slots] = numbers

    def ask_for_steps(self, slot: int, wanted: bool) -> None:
        self.rows["wants_steps"][slot] = wanted

    def set(self, slots: Ints, number: int, profile: Profile) -> None:
        rows = self.rows
        rows["number"][slots] = number
        rows["top_mps"][slots] = (profile.max_speed_kph or np.inf) / 3.6
        rows["frozen_s"][slots] = np.nan if profile.frozen_s is None else profile.frozen_s
        rows["frozen_m"][slots] = np.nan if profile.frozen_m is None else profile.frozen_m

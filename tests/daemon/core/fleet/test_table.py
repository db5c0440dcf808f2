import numpy as np
import pytest

from tfo_daemon.core.fleet.fleet import Fleet


@pytest.mark.parametrize("part", ["locations", "anchors", "trips", "held", "assignments"])
def test_a_column_can_only_be_read_and_a_forgotten_vehicle_leaves_a_blank_row(part):
    fleet = Fleet()
    slots = np.array([fleet.add(f"v{number}", 0.0) for number in range(100)])
    table = getattr(fleet, part)
    table.rows[slots] = np.ones(1, table.rows.dtype)
    fleet.forget(slots[:50])
    for name, (_, blank) in table.FIELDS.items():
        np.testing.assert_array_equal(table[name][slots], [blank] * 50 + [1] * 50)
        with pytest.raises(ValueError, match="read-only"):
            table[name][0] = 1

"""The window of observed speeds."""

import numpy as np
import pytest

from tfo.errors import InputError
from tfo.traffic.live.window import SpeedWindow, WindowParameters


def window_with_a_jam(network, **settings):
    window = SpeedWindow(network, WindowParameters(**settings))
    for now_s, edge in ((1000.0, 3), (1040.0, 7)):
        tally = window.tally(now_s)
        tally.passes[edge], tally.delay_s[edge] = 2.0, 80.0
    return window


def test_a_loaded_window_gives_the_same_speeds(riverton):
    stored, loaded = window_with_a_jam(riverton), SpeedWindow(riverton, WindowParameters())
    loaded.load_bytes(stored.to_bytes())
    assert np.array_equal(loaded.recent(1050), stored.recent(1050))
    assert np.flatnonzero(loaded.recent(1050).delay_s > 5).tolist() == [3, 7]


def test_a_report_counts_half_after_its_half_life_and_nothing_once_it_is_out_of_the_window(riverton):
    window = window_with_a_jam(riverton)
    assert window.recent(1020.0 + 45).delay_s[3] == pytest.approx(40.0)
    assert not window.recent(2000.0).delay_s.any()


def test_what_does_not_fit_is_refused_and_changes_nothing(riverton, helsinki):
    window = window_with_a_jam(riverton)
    good = window.to_bytes()
    others = window_with_a_jam(helsinki), window_with_a_jam(riverton, speed_memory_s=300.0)
    for bad in (b"", good[:-3], b"\x09" + good[1:], good[:-20] + b"\xff" * 20, *(w.to_bytes() for w in others)):
        with pytest.raises(InputError, match="stored speeds"):
            window.load_bytes(bad)
    assert window.to_bytes() == good

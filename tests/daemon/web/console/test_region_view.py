import gc
import weakref
from types import SimpleNamespace

from tfo_daemon.web.console.region_view import RegionView


class Map:
    pass


def test_a_view_lets_go_of_a_map_that_was_replaced():
    region = SimpleNamespace(network=Map())
    view = RegionView(region, None)
    old = weakref.ref(region.network)
    assert not view.is_outdated
    region.network = Map()
    gc.collect()
    assert old() is None and view.is_outdated

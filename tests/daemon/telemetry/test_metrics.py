from tfo_daemon.core.cycle.planning import CycleReport
from tfo_daemon.telemetry.metrics import Metrics


def test_a_cluster_that_waits_for_time_does_not_count_as_reused():
    metrics = Metrics()
    metrics.record_cycle("north", CycleReport(1, 0.0, clusters=9, rebuilt=2, waiting=3), seconds=1.0, budget_s=5.0)
    labels = ({"region": "north", "outcome": outcome} for outcome in ("rebuilt", "waiting", "reused"))
    assert [metrics.registry.get_sample_value("tfo_qubos_total", each) for each in labels] == [2, 3, 4]


def test_a_released_region_keeps_its_counts_and_loses_the_gauges_that_would_raise_alerts():
    metrics = Metrics()
    for region in ("kept", "released"):
        metrics.open_region(region, ["local"], 10.0)
        metrics.record_cycle(region, CycleReport(1, 0.0, cost=5.0), seconds=6.0, budget_s=5.0)
        for transport in ("mqtt", "kafka"):
            metrics.connected.labels(region, transport).set(0)
    metrics.close_region("released")

    def values(name, **labels):
        return [metrics.registry.get_sample_value(name, labels | {"region": r}) for r in ("kept", "released")]

    assert values("tfo_cycle_overruns_total") == [1, 1]
    assert values("tfo_plan_cost_seconds", plan="chosen") == [5, None]
    assert [value is None for value in values("tfo_last_cycle_timestamp_seconds")] == [False, True]
    assert values("tfo_transport_connected", transport="mqtt") == [0, None]
    assert values("tfo_transport_connected", transport="kafka") == [0, 0]

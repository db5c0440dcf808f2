"""A region's claim on the paid solver time that all regions share."""

from tfo.optimize.allowance import Allowance
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.ledgers import RedisLedger, SqliteLedger


def allowance_of(region: str, settings: DaemonSettings) -> Allowance:
    """It is booked where the state is kept."""
    brokers = settings.brokers
    ledger = RedisLedger(brokers.redis_options()) if brokers.redis else SqliteLedger(settings.state_dir)
    return Allowance(settings.coordinator.chain.external.paid_seconds_per_hour, ledger, region)

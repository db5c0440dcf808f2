"""The transports, each by the name of the setting that holds its address."""

import pkgutil
from collections.abc import Callable

from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.transports.base import Transport

# Named and not imported: a client library that is not needed would slow the start.
TRANSPORTS = {
    "mqtt": "tfo_daemon.transports.mqtt:MqttTransport",
    "kafka": "tfo_daemon.transports.kafka:KafkaTransport",
}


def wanted_transports(settings: BrokerSettings) -> dict[str, Callable[..., Transport]]:
    return {name: pkgutil.resolve_name(where) for name, where in TRANSPORTS.items() if getattr(settings, name)}

"""The AsyncAPI document of the topics."""

from typing import Any

from tfo_daemon.protocol import live, messages, results
from tfo_daemon.protocol.specifications import API_VERSION, TEXT, Json, components_of, object_with, one_or_many, ref_to

# Each topic with its message, whether the daemon reads it, and what a client must know of it.
_TOPICS = {
    "positions": (messages.Position, True, "Where vehicles are: one position, or an array of them."),
    "incidents": (messages.Incident, True, "Closures and slowdowns: one, or an array. Send each until it is answered."),
    "assignments": (messages.Assignment, False, "Routes. The higher version holds; an empty message withdraws one."),
    "incident-acks": (messages.IncidentAck, False, "What became of each incident, sent once that is stored."),
    "dead-letters": (messages.DeadLetter, False, "Messages that could not be taken, with the reason."),
    "trips": (results.TripRecord, False, "Each trip that has ended. One that comes again has the same number."),
    "vehicles": (live.VehicleState, False, "A vehicle's state, when that changes or an ETA moves by over 30 s."),
    "alerts": (live.Alert, False, "Each alert, when it begins, changes, is acknowledged and ends."),
}


def _channel(broker: str, topic: str) -> Json:
    kind, _, description = _TOPICS[topic]
    channel: Json = {"description": description, "servers": [ref_to(broker, "servers")]}
    message = ref_to(kind.__name__, "components/messages")
    if broker == "kafka":
        channel["address"] = f"tfo.{topic}"
        if topic == "assignments":
            channel["bindings"] = {"kafka": {"topicConfiguration": {"cleanup.policy": ["compact"]}}}
            message = ref_to("KafkaAssignment", "components/messages")
    else:
        parameters = {"region": {"default": "default"}}
        if topic in ("positions", "assignments", "vehicles"):
            parameters["vehicle_id"] = {"description": "Percent-encoded, but for `:` and `@`."}
        channel["address"] = f"tfo/{{region}}/{topic}" + "/{vehicle_id}" * ("vehicle_id" in parameters)
        channel["parameters"] = parameters
    return channel | {"messages": {kind.__name__: message}}


def asyncapi() -> Json:
    def keyed_by(what: str) -> Json:
        return {"bindings": {"kafka": {"key": TEXT | {"description": what}}}}

    channels = {}
    operations = {}
    kinds = {}
    for topic, (kind, is_read, _) in _TOPICS.items():
        name = kind.__name__
        kinds[name] = {"payload": one_or_many(name) if is_read else ref_to(name)}
        kinds[name] |= (
            {} if topic == "assignments" else keyed_by("The vehicle_id." if topic == "vehicles" else "The region.")
        )
        for broker in ("kafka", "mqtt"):
            channels[channel := f"{broker}-{topic}"] = _channel(broker, topic)
            operations[channel] = {"action": "receive" if is_read else "send", "channel": ref_to(channel, "channels")}
        operations[f"mqtt-{topic}"]["bindings"] = {"mqtt": {"qos": 1, "retain": topic == "assignments"}}
    kinds["KafkaAssignment"] = kinds["Assignment"] | keyed_by("The vehicle_id.") | {"headers": object_with(region=TEXT)}
    schemas = components_of(*(kind for kind, _, _ in _TOPICS.values()))
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "TFO over Kafka and MQTT", "version": API_VERSION},
        "defaultContentType": "application/json",
        "servers": {
            "kafka": {"host": "127.0.0.1:9092", "protocol": "kafka"},
            "mqtt": {"host": "127.0.0.1:1883", "protocol": "mqtt"},
        },
        "channels": channels,
        "operations": operations,
        "components": {"messages": kinds, "schemas": _as_draft_7(schemas)},
    }


def _as_draft_7(schema: Any) -> Any:
    """AsyncAPI's schemas are of that draft, in which tuples are written otherwise. Its discriminators differ too."""
    if isinstance(schema, list):
        return [_as_draft_7(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    older = {key: _as_draft_7(value) for key, value in schema.items() if key != "discriminator"}
    if "prefixItems" in older:
        older["items"] = older.pop("prefixItems")
    return older

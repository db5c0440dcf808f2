"""All that a user's program may rely on, one line for each thing. `python -m tests.release.surface` prints it."""

import dataclasses
import inspect
import json
from pathlib import Path

import click

import tfo
from tfo_cli.main import tfo as root_command
from tfo_daemon.schemas import documents
from tfo_daemon.telemetry.health import Health
from tfo_daemon.telemetry.metrics import Metrics
from tfo_simulators.fleets import FleetParameters, generate_trips

RELEASED = Path(__file__).with_name("surface.txt")


def surface():
    openapi, asyncapi = (json.loads(documents()[name]) for name in ("openapi.json", "asyncapi.json"))
    topics = (f"topic {channel['address']}" for channel in asyncapi["channels"].values())
    schemas = asyncapi["components"]["schemas"] | openapi["components"]["schemas"]
    parts = _commands(root_command, "tfo"), _routes(openapi), topics, _fields(schemas), _metrics(), _python()
    return sorted({line for part in parts for line in part})


def required_input():
    """The fields that a position or an incident must have. One more would refuse input that was taken."""
    schemas = json.loads(documents()["openapi.json"])["components"]["schemas"]
    return {name: schemas[name]["required"] for name in ("Position", "Incident", "LatLon", "Schedule")}


def _commands(command, name):
    """A flag's variable and its key in tfo.toml are its setting."""
    yield f"command {name}"
    for parameter in command.params:
        for flag in [*parameter.opts, *parameter.secondary_opts]:
            yield f"flag {name} {flag}" + (f" ${parameter.envvar}" if parameter.envvar else "")
        for choice in getattr(parameter.type, "choices", ()):
            yield f"choice {name} {parameter.opts[0]} {choice}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for inner in command.list_commands(context):
            yield from _commands(command.get_command(context, inner), f"{name} {inner}")


def _routes(openapi):
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            yield f"route {method.upper()} {path}"
            yield from (f"route {method.upper()} {path} {each['name']}" for each in operation.get("parameters", ()))


def _fields(schemas):
    for name, schema in schemas.items():
        for field, kind in schema.get("properties", {}).items():
            yield f"field {name}.{field}"
            for option in [kind, *kind.get("anyOf", ())]:
                yield from (f"value {name}.{field} {value}" for value in option.get("enum", ()))


def _metrics():
    for collector in Health(Metrics()).metrics.registry._collector_to_names:
        if hasattr(collector, "_labelnames"):
            yield f"metric {collector._name} {collector._type} {','.join(collector._labelnames)}"


def _python():
    names = {f"tfo.{name}": getattr(tfo, name) for name in tfo.__all__}
    names |= {f"tfo_simulators.fleets.{each.__name__}": each for each in (FleetParameters, generate_trips)}
    names |= {f"tfo.RunStore.{name}": getattr(tfo.RunStore, name) for name in ("add", "get", "recent")}
    for name, thing in names.items():
        yield f"python {name}"
        for place, argument in enumerate(
            [] if thing is tfo.InputError else inspect.signature(thing).parameters.values()
        ):
            yield f"python {name}({argument.name})"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"python {name}({argument.name}) at {place}"
            if argument.default is not argument.empty:
                yield f"python {name}({argument.name}) is optional"
    yield from (f"python tfo.plan_parameters({name})" for name in _settings(tfo.plan_parameters()))


def _settings(group):
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        yield from _settings(value) if dataclasses.is_dataclass(value) else [field.name]


if __name__ == "__main__":
    print("\n".join(surface()))

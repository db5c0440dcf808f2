"""`python -m tfo_cli.reference`: the page of all settings, made from the commands themselves."""

from collections.abc import Iterator

import click

from tfo_cli.main import tfo

HEAD = """# Settings

This page is generated from the commands. The flag `--cycle-s` is also `TFO_CYCLE_S`, and `cycle_s` in `tfo.toml`: see
[Configuration](configuration.md). A setting that several commands share is described under the first command.
"""


def settings_page() -> str:
    parts = [HEAD]
    described = set[str]()
    for name, command in _commands(tfo, "tfo"):
        rows = {option.opts[0]: _row(option) for option in command.params if isinstance(option, click.Option)}
        own = [row for row in rows.values() if row not in described]
        shared = [f"`{flag}`" for flag, row in rows.items() if row in described]
        described.update(own)
        parts.append(f"## {name}\n\n{command.get_short_help_str(200)}\n")
        if own:
            parts.append("\n".join(["| flag | default | meaning |", "|---|---|---|", *own, ""]))
        if shared:
            parts.append(f"As above: {', '.join(shared)}.\n")
    return "\n".join(parts)


def _commands(group: click.Group, prefix: str) -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from _commands(command, f"{prefix} {name}")
        elif command:
            yield f"{prefix} {name}", command


def _row(option: click.Option) -> str:
    meaning, _, stated = (option.help or "").partition("  [default: ")
    value = option.to_info_dict()["default"]
    if stated or value in (None, "", ()):
        default = stated.removesuffix("]")
    else:
        default = ("on" if value else "off") if isinstance(value, bool) else f"`{str(value).removesuffix('.0')}`"
    if isinstance(option.type, click.Choice):
        meaning += " One of " + ", ".join(f"`{choice}`" for choice in option.type.choices) + "."
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{option.opts[0]}`", default, meaning)) + " |"


if __name__ == "__main__":
    print(settings_page(), end="")

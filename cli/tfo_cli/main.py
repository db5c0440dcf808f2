"""The entry point. It imports a command only to run it, so that `tfo --help` is instant."""

import gc
import importlib
import logging
import os
import sys
from pathlib import Path

import click

from tfo.errors import InputError
from tfo_cli.config import check_variables, read_config

COMMANDS = {
    "demo": "Run the daemon, a fleet and a closure, and compare travel times.",
    "serve": "Run the daemon.",
    "simulate": "Drive a generated or recorded fleet against a running daemon.",
    "incident": "Add, list and clear closures and slowdowns.",
    "route": "Ask a running daemon what a trip would take.",
    "history": "Import, show, export and forget what has been learned of travel times.",
    "backtest": "Replay a fleet's own log, and report what TFO would have said.",
    "report": "Sum up the fleet's trips, and what TFO saved them.",
    "journal": "Show what each vehicle was told and why, and who changed what.",
    "plan": "Plan routes for a fleet once, offline.",
    "compare": "Run several solvers on the same instances.",
    "what-if": "Plan a fleet with and without closures or an event.",
    "runs": "List and compare stored runs.",
    "evaluate": "Compare the travel times of routing policies in a simulation.",
    "solvers": "List the solver chain, and check it with a tiny job.",
    "map": "Fetch, compile and describe a map.",
    "reload-map": "Have a running daemon change to its new map file.",
    "backup": "Copy a region's state into a file, while it is served.",
    "restore": "Put a backup into SQLite or Redis.",
    "token": "Add, list and revoke named tokens.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        _import_igraph_alone()
        return importlib.import_module(f"tfo_cli.commands.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="tfo")
@click.option(
    "--config",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    envvar="TFO_CONFIG",
    help="Settings file.  [default: ./tfo.toml, if it exists]",
)
@click.pass_context
def tfo(context: click.Context, config: Path | None) -> None:
    """Traffic flow optimisation: route a whole fleet together, so that it does not make its own jam.

    Every option is also a TFO_* variable and a key of tfo.toml: --cycle-s is TFO_CYCLE_S and cycle_s.
    """
    check_variables(context)
    if "numba" in sys.modules:  # The command has been imported by now.
        importlib.import_module("tfo_cli.progress").show_compiling()
    if config or Path("tfo.toml").exists():
        context.default_map = read_config(config or Path("tfo.toml"), context)


def _import_igraph_alone() -> None:
    """Left to itself it imports pyplot, which we do not use and which takes half a second."""
    if "matplotlib" not in sys.modules:
        sys.modules["matplotlib"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("igraph")
        finally:
            del sys.modules["matplotlib"]


def main() -> None:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("tfo.progress").setLevel(logging.INFO)
    # Our kernels have their own threads, and BLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # Importing makes many objects and little garbage.
    try:
        sys.exit(tfo.main(prog_name="tfo", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 130)
    except InputError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}", 1)


def _fail(message: str, status: int) -> None:
    click.echo("Error: " + " ".join(message.splitlines()), err=True)
    sys.exit(status)

"""`python -m benchmarks --maps DIR`: TFO's speed, as a Markdown table. Run it on an idle machine."""

import importlib
from pathlib import Path

import click

from benchmarks.common import Bench, machine

PARTS = ("planning", "routing", "solving", "rebuilding", "live", "startup")


@click.command()
@click.option(
    "--maps",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="Folder with kosice.graphml and prague.graphml.",
)
@click.option("--out", type=click.Path(resolve_path=True, path_type=Path), default="build/benchmarks")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(maps: Path, out: Path, parts: tuple[str, ...]) -> None:
    """Run all the benchmarks, or the named ones. Plots and logs go to --out."""
    out.mkdir(parents=True, exist_ok=True)
    click.echo(f"{machine()}\n")
    click.echo("| measure | result | |\n|---|---:|---|")
    for part in parts or PARTS:
        for row in importlib.import_module(f"benchmarks.{part}").run(Bench(maps, out)):
            click.echo(row.markdown())


if __name__ == "__main__":
    main()

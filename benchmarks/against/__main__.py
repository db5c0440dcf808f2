"""`python -m benchmarks.against COMMIT --maps DIR`. Run it on an idle machine."""

from pathlib import Path

import click

from benchmarks.against import measures, restarting, stops
from benchmarks.against.measures import Match
from benchmarks.against.sides import Side
from benchmarks.common import machine
from benchmarks.metropolis import write_metropolis
from tfo.network.loading.cache import default_cache_dir

PARTS = measures.PARTS | restarting.PARTS | stops.PARTS
ON_PRAGUE = {"like-for-like", *stops.PARTS}


@click.command()
@click.argument("commit")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--maps",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    required=True,
    help="Folder with prague.graphml and rhine-neckar.osm.pbf.",
)
@click.option("--out", type=click.Path(resolve_path=True, path_type=Path), default="build/benchmarks")
def main(commit: str, parts: tuple[str, ...], maps: Path, out: Path) -> None:
    """Run all the measures, or the named ones. The commit's code and the metropolis are kept in --out."""
    out.mkdir(parents=True, exist_ok=True)
    metropolis = out / "metropolis.osm.pbf"
    if not metropolis.exists() and not (parts and set(parts) <= ON_PRAGUE):
        write_metropolis(maps / "rhine-neckar.osm.pbf", metropolis)
    match = Match(Side.ours(default_cache_dir()), Side.of_commit(commit, out), metropolis, maps / "prague.graphml")
    click.echo(f"{machine()}\n\n| measure | this checkout | the other | ratio | |\n|---|--:|--:|--:|---|")
    for part in parts or PARTS:
        for row in PARTS[part](match):
            click.echo(row.markdown())


if __name__ == "__main__":
    main()

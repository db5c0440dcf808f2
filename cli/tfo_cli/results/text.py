"""The report for a terminal."""

import textwrap

import click

from tfo_cli.results import wording
from tfo_cli.shared import print_table
from tfo_daemon.protocol.results import Report

WIDTH = 100
PLACES = 5


def print_report(report: Report) -> None:
    _say(wording.overview(report))
    if not report.trips:
        return
    for saving in report.savings:
        _say(f"\n{wording.verdict(saving)}")
        if saving.minutes and saving.kilometres:
            click.echo(f"  time saved a trip      {wording.interval(saving.minutes, 'min')}")
            click.echo(f"  distance saved a trip  {wording.interval(saving.kilometres, 'km')}")
        _say(wording.basis(saving))
    if not report.savings:
        _say(f"\n{wording.NO_CONTROL}")
    _say("\n" + " ".join(filter(None, [wording.punctuality(report), wording.reroutes(report)])))
    places = wording.places("street", report.streets[:PLACES]), wording.places("turn", report.turns[:PLACES])
    for table in (wording.hours(report), wording.incidents(report), *places):
        if table.rows:
            click.echo(f"\n{table.title}")
            print_table(table.header, table.rows)


def _say(paragraph: str) -> None:
    click.echo("\n".join(textwrap.fill(line, WIDTH, break_on_hyphens=False) for line in paragraph.split("\n")))

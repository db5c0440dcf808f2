"""The report as one HTML file with everything in it, so that it opens offline."""

from html import escape
from importlib import resources
from string import Template

from tfo_cli.results import plots, wording
from tfo_daemon.protocol.results import Loss, Report, Saving

LOSS = "Beyond the time at the speed limit, with the wait at the end. A pass is from one junction to the next."
COST = "For the trips that had it on their way, against what was expected of them without it."


def page_of(report: Report) -> str:
    sections = []
    if report.trips:
        sections += [_saving(saving) for saving in report.savings] or [_section("What TFO saved", wording.NO_CONTROL)]
        if said := wording.punctuality(report):
            drawn = _row(plots.arrival_error(report.hours), plots.on_time(report.hours))
            figures = f"<details><summary>The figures</summary>{_table(wording.hours(report))}</details>"
            sections.append(_section("Arrival times", said, drawn + figures))
        incidents = wording.incidents(report)
        sections.append(
            _row(
                _section("Reroutes", wording.reroutes(report), plots.reroutes(report.reroutes)),
                _section(incidents.title, COST, _table(incidents))
                if incidents.rows
                else _section("Incidents", "No trip had one on its way."),
            )
        )
        sections.append(_row(_places("street", report.streets), _places("turn", report.turns)))
    template = Template(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    region = "" if report.region == "default" else f" in {report.region}"
    return template.substitute(
        title=escape(f"What TFO did for the fleet{region}"),
        overview=escape(wording.overview(report)),
        sections="\n".join(sections),
    )


def _section(title: str, text: str, content: str = "", kind: str = "") -> str:
    return f'<section class="{kind}"><h2>{escape(title)}</h2><p>{escape(text)}</p>{content}</section>'


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _saving(saving: Saving) -> str:
    figures = [
        f"<figure><figcaption>{name} saved a trip: <b>{wording.interval(estimate, unit)}</b></figcaption>"
        f"{plots.estimate(estimate, unit)}</figure>"
        for name, estimate, unit in (("Time", saving.minutes, "min"), ("Distance", saving.kilometres, "km"))
        if estimate
    ]
    return _section(wording.verdict(saving), wording.basis(saving), _row(*figures), f"verdict {saving.verdict}")


def _places(kind: str, losses: list[Loss]) -> str:
    table = wording.places(kind, losses)
    links = [f"https://www.openstreetmap.org/?mlat={loss.lat}&mlon={loss.lon}&zoom=18" for loss in losses]
    bars = [loss.lost_s / losses[0].lost_s for loss in losses]
    return _section(table.title, LOSS, _table(table, links, bars)) if losses else ""


def _table(table: wording.ReportTable, links: list[str] | None = None, bars: list[float] | None = None) -> str:
    """Each row's name may have a link, and a bar behind it whose length is a share."""
    rows = []
    for index, (name, *cells) in enumerate(table.rows):
        label = f'<a href="{escape(links[index])}" rel="noreferrer">{escape(name)}</a>' if links else escape(name)
        style = f' class="bar" style="--share: {bars[index]:.0%}"' if bars else ""
        rows.append(f"<tr><td{style}>{label}</td>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    header = "".join(f"<th>{escape(name.capitalize())}</th>" for name in table.header)
    return f"<table><thead><tr>{header}</tr></thead><tbody>{''.join(rows)}</tbody></table>"

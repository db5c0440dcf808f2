"""The report as one HTML file with everything in it, so that it opens offline."""

from html import escape
from importlib import resources
from string import Template

from tfo_cli.results import plots, wording
from tfo_daemon.protocol.results import Loss, Report, Saving

LOSS = "Beyond the time at the speed limit, with the wait at the end. A pass is from one junction to the next."
COST = "For the trips that had it on their way, against what was expected of them without it."
RULES = "A vehicle is over the limit if it had no way round, came unasked, or had to wait at the kerb."


def page_of(report: Report) -> str:
    sections = []
    if report.trips:
        sections += [_saving(saving) for saving in report.savings] or [section("What TFO saved", wording.NO_CONTROL)]
        if followed := wording.adherence(report.adherence):
            sections.append(section("Route adherence", followed))
        if said := wording.punctuality(report):
            drawn = side_by_side(plots.arrival_error(report.hours), plots.on_time(report.hours))
            figures = f"<details><summary>The figures</summary>{html_table(wording.hours(report))}</details>"
            sections.append(section("Arrival times", said, drawn + figures))
        incidents = wording.incidents(report)
        sections.append(
            side_by_side(
                section("Reroutes", wording.reroutes(report), plots.reroutes(report.reroutes)),
                section(incidents.title, COST, html_table(incidents))
                if incidents.rows
                else section("Incidents", "No trip had one on its way."),
            )
        )
        sections.append(side_by_side(_places("street", report.streets), _places("turn", report.turns)))
    if (rules := wording.rules(report)).rows:
        sections.append(section(rules.title, RULES, f'<div class="wide">{html_table(rules)}</div>'))
    region = "" if report.region == "default" else f" in {report.region}"
    return whole_page(f"What TFO did for the fleet{region}", wording.overview(report), sections)


def whole_page(title: str, overview: str, sections: list[str]) -> str:
    template = Template(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.substitute(title=escape(title), overview=escape(overview), sections="\n".join(sections))


def section(title: str, text: str, content: str = "", kind: str = "") -> str:
    return f'<section class="{kind}"><h2>{escape(title)}</h2><p>{escape(text)}</p>{content}</section>'


def side_by_side(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _saving(saving: Saving) -> str:
    figures = [
        f"<figure><figcaption>{name} saved a trip: <b>{wording.interval(estimate, unit)}</b></figcaption>"
        f"{plots.estimate(estimate, unit)}</figure>"
        for name, estimate, unit in (("Time", saving.minutes, "min"), ("Distance", saving.kilometres, "km"))
        if estimate
    ]
    return section(wording.verdict(saving), wording.basis(saving), side_by_side(*figures), f"verdict {saving.verdict}")


def map_link(lat: float, lon: float) -> str:
    return f"https://www.openstreetmap.org/?mlat={lat}&mlon={lon}&zoom=18"


def _places(kind: str, losses: list[Loss]) -> str:
    table = wording.places(kind, losses)
    links = [map_link(loss.lat, loss.lon) for loss in losses]
    bars = [loss.lost_s / losses[0].lost_s for loss in losses]
    return section(table.title, LOSS, html_table(table, links, bars)) if losses else ""


def html_table(table: wording.ReportTable, links: list[str] | None = None, bars: list[float] | None = None) -> str:
    """Each row's name may have a link, and a bar behind it whose length is a share."""
    rows = []
    for index, (name, *cells) in enumerate(table.rows):
        label = f'<a href="{escape(links[index])}" rel="noreferrer">{escape(name)}</a>' if links else escape(name)
        style = f' class="bar" style="--share: {bars[index]:.0%}"' if bars else ""
        rows.append(f"<tr><td{style}>{label}</td>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    header = "".join(f"<th>{escape(name.capitalize())}</th>" for name in table.header)
    return f"<table><thead><tr>{header}</tr></thead><tbody>{''.join(rows)}</tbody></table>"

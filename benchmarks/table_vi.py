"""Our version of the paper's Table VI on Košice, and its two Prague scenarios, as Markdown tables.

python benchmarks/table_vi.py --kosice kosice.graphml --prague prague.graphml
"""

import argparse
from pathlib import Path
from statistics import fmean

import tfo
from tfo_simulators.fleets import FleetParameters, generate_trips

KOSICE_CENTRE = (48.72, 21.26)
KOSICE_RADIUS_KM = 2.0
PRAGUE_MAIN_STATION = (50.0837, 14.4326)
PRAGUE_VEHICLES = 15_000
# Table VI of Rusnáková, Chovanec and Gazda (arXiv:2510.06053): the lower and the higher gain of its two solvers.
PAPER = {
    100: (0.0, 0.0),
    200: (0.0, 0.0),
    500: (8.3, 15.7),
    1_000: (9.4, 11.6),
    2_000: (15.1, 19.5),
    3_000: (7.5, 7.6),
    4_000: (6.0, 7.3),
    5_000: (2.8, 5.4),
    6_000: (1.8, 1.8),
    7_000: (16.3, 20.7),
    8_000: (13.4, 14.9),
    10_000: (22.4, 24.8),
    14_000: (22.0, 27.2),
    15_000: (15.0, 16.9),
    17_000: (24.4, 29.1),
    20_000: (18.8, 21.4),
    25_000: (23.4, 29.4),
}
SET_UPS = {"five apart": {"independent": True, "max_clusters": 5}, "all apart": {"independent": True}, "TFO": {}}
COLUMNS = ["shortest cost", "random", *SET_UPS, "its seeds", "bound"]


def measure(network, fleet, seeds, report=None):
    """The cells of COLUMNS. As in the paper, a gain is that of the mean costs, in percent."""
    runs = {name: [] for name in SET_UPS}
    for seed in range(1, seeds + 1):
        trips = generate_trips(network, fleet, seed)
        for name, settings in SET_UPS.items():
            made = tfo.plan(network, trips, tfo.plan_parameters(seed=seed, routes=2, refine=0, **settings))
            runs[name].append(made.summary)
        if report and seed == 1:
            tfo.write_report(made, report, report.stem)
    shortest = fmean(summary["cost_shortest"] for summary in runs["TFO"])

    def gain(name, cost="cost"):
        return f"{100 * (1 - fmean(summary[cost] for summary in runs[name]) / shortest):.1f}"

    each = [summary["improvement_pct"] for summary in runs["TFO"]]
    spread = f"{min(each):.1f} to {max(each):.1f}"
    return [f"{shortest:,.0f}", gain("TFO", "cost_random"), *map(gain, SET_UPS), spread, gain("TFO", "lower_bound")]


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*names):
    print_row(*names)
    print_row(*["---:"] * len(names))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kosice", default="Košice, Slovakia", help="a map file, or a place name to download")
    parser.add_argument("--prague", default="Prague, Czechia", help="likewise")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--reports", type=Path, help="a folder for the first seed's report of each Prague scenario")
    arguments = parser.parse_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    if arguments.reports:
        arguments.reports.mkdir(parents=True, exist_ok=True)
    try:
        kosice = tfo.load_map(arguments.kosice, center=KOSICE_CENTRE, radius_km=KOSICE_RADIUS_KM)
        prague = tfo.load_map(arguments.prague)
    except tfo.InputError as error:
        parser.error(str(error))

    print_header("vehicles in Košice", *COLUMNS, "the paper")
    for vehicles, (low, high) in PAPER.items():
        paper = f"{low}" if low == high else f"{low} to {high}"
        print_row(f"{vehicles:,}", *measure(kosice, FleetParameters(vehicles=vehicles), arguments.seeds), paper)
    print()
    print_header(f"{PRAGUE_VEHICLES:,} in Prague", *COLUMNS)
    for name, attraction in (("random trips", None), ("to the main station", PRAGUE_MAIN_STATION)):
        fleet = FleetParameters(vehicles=PRAGUE_VEHICLES, attraction=attraction)
        report = arguments.reports and arguments.reports / f"Prague, {name}.html"
        print_row(name, *measure(prague, fleet, arguments.seeds, report))


if __name__ == "__main__":
    main()

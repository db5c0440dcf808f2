"""How often `local` reaches CBC's proven optimum, on fleets of 10 to 100 vehicles.

python benchmarks/local_against_cbc.py kosice.graphml --center 48.72,21.26 --radius-km 1
"""

import argparse

import tfo
from tfo_simulators.fleets import FleetParameters, generate_trips


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map")
    parser.add_argument("--center", type=lambda text: tuple(map(float, text.split(","))), metavar="LAT,LON")
    parser.add_argument("--radius-km", type=float)
    parser.add_argument("--routes", type=int, default=2)
    parser.add_argument("--seeds", type=int, default=10, help="fleets of each of the ten sizes")
    arguments = parser.parse_args()
    network = tfo.load_map(arguments.map, center=arguments.center, radius_km=arguments.radius_km)

    sizes = [size for size in range(10, 101, 10) for _ in range(arguments.seeds)]
    fleets = ((generate_trips(network, FleetParameters(vehicles=n), seed), seed) for seed, n in enumerate(sizes))
    parameters = tfo.plan_parameters(routes=arguments.routes, time_limit_s=120.0)
    results = list(tfo.compare(network, fleets, ["local", "cbc"], parameters))
    proven = [(ours, cbc) for ours, cbc in zip(results[::2], results[1::2], strict=True) if cbc.optimality_gap == 0]
    missed = [ours for ours, cbc in proven if ours.cost > cbc.cost + 1e-6 * max(cbc.cost, 1)]
    print(f"{len(sizes)} instances; CBC proved {len(proven)}; local reached {len(proven) - len(missed)} of those")
    print(f"fastest routes were already optimal in {sum(cbc.improvement_pct < 1e-6 for _, cbc in proven)}")
    for ours in missed:
        print(f"missed: {ours.vehicles} vehicles, seed {ours.seed}, by {ours.cost_gap_pct:.2f}%")


if __name__ == "__main__":
    main()

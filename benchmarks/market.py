"""A day's clearing time, and its distance from the joint optimum: `python -m benchmarks.market`."""

import argparse
import time

from tests.market.homes import cleared, random_homes
from tests.market.joint import joint_optimum

KINDS = {
    "one CHP": {},
    "two CHPs": {"chps": 2},
    "heat network": {"heat": True},
    "three scenarios": {"scenarios": 3},
    "tight connections": {"count": 4, "chps": 2, "tight": True},
    "emission price": {"emission_price": 0.1},
    "different tariffs": {"own_tariff": True},
    "ten homes": {"count": 10, "chps": 2},
    "ten homes, heat network": {"count": 10, "chps": 2, "heat": True},
}


def speed(sizes, steps):
    print("| Homes | Steps | Seconds | CPU seconds | CPU seconds a home | Cost alone | Together |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for count in sizes:
        homes, began_s = random_homes(0, count, steps, chps=count // 10), time.process_time()
        result = cleared(homes)
        cpu_s, sites = time.process_time() - began_s, result["sites"].values()
        alone, together = (sum(site[key] for site in sites) for key in ("cost_alone", "cost"))
        cells = f"{result['seconds']:.1f} | {cpu_s:.1f} | {cpu_s / count:.2f} | {alone:.2f} | {together:.2f}"
        print(f"| {count} | {steps} | {cells} |", flush=True)


def quality(seeds, seconds):
    print("\n| Neighbourhood | Cases | Mean above the joint plan | Worst | Worst above the joint bound |")
    print("|---|--:|--:|--:|--:|")
    for kind, given in KINDS.items():
        above, above_bound = [], []
        for seed in range(seeds):
            options = {"count": 3} | given
            linked = options.pop("heat", False)
            homes = random_homes(seed, steps=24, **options)
            market = {
                "fee_per_kwh": 0.01 * (seed % 2),
                "heat_network": {h["name"]: 6 for h in homes if linked},
            }
            best, bound = joint_optimum(homes, seconds=seconds, **market)
            sites, kg_price = cleared(homes, **market)["sites"].values(), options.get("emission_price", 0)
            total = sum(site["cost"] + kg_price * site["emissions_kg"] for site in sites)
            above.append(total / best - 1)
            above_bound.append(total / bound - 1)
        cells = f"{sum(above) / seeds:.2%} | {max(above):.2%} | {max(above_bound):.2%}"
        print(f"| {kind} | {seeds} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="*", default=[30, 100, 300])
    parser.add_argument("--steps", type=int, default=96)
    parser.add_argument(
        "--seeds", type=int, default=4, help="cases of each kind to compare with the joint optimum"
    )
    parser.add_argument("--joint-seconds", type=float, default=60)
    arguments = parser.parse_args()
    if arguments.homes:
        speed(arguments.homes, arguments.steps)
    if arguments.seeds:
        quality(arguments.seeds, arguments.joint_seconds)

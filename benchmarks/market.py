"""A day's clearing time, and its distance from the joint optimum: `python -m benchmarks.market`."""

import argparse
import time

from tests.market.homes import cleared, example_homes, random_homes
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


def linked(homes):
    return {home["name"]: 6 for home in homes}


def speed(label, homes, **market):
    began_s = time.process_time()
    result = cleared(homes, **market)
    cpu_s, sites = time.process_time() - began_s, result["sites"].values()
    alone, together = (sum(site[key] for site in sites) for key in ("cost_alone", "cost"))
    print(f"| {label} | {result['seconds']:.1f} | {cpu_s:.1f} | {alone:.2f} | {together:.2f} |", flush=True)


def distance(seed, joint_seconds, count=3, heat=False, **options):
    """Return the shares by which the market lies above the joint plan and above its bound."""
    homes = random_homes(seed, count, 24, **options)
    market = {"fee_per_kwh": 0.01 * (seed % 2), "heat_network": linked(homes) if heat else {}}
    best, bound = joint_optimum(homes, seconds=joint_seconds, **market)
    result, kg_price = cleared(homes, **market), options.get("emission_price", 0)
    total = sum(site["cost"] + kg_price * site["emissions_kg"] for site in result["sites"].values())
    return total / best - 1, total / bound - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="*", default=[30, 100, 300], help="random ones")
    parser.add_argument("--example-homes", type=int, nargs="*", default=[30], help="like the example's")
    parser.add_argument("--steps", type=int, default=96)
    parser.add_argument(
        "--seeds", type=int, nargs="*", default=range(200, 204), help="to compare with the joint optimum"
    )
    parser.add_argument("--joint-seconds", type=float, default=10)
    given = parser.parse_args()

    print("| Homes | Seconds | CPU seconds | Cost alone | Together |\n|---|--:|--:|--:|--:|")
    for count in given.homes:
        speed(f"{count} random", random_homes(0, count, given.steps, chps=count // 10))
    for count in given.example_homes:
        homes = example_homes(0, count, given.steps)
        speed(f"{count} like the example", homes, fee_per_kwh=0.01, heat_network=linked(homes))

    print("\n| Neighbourhood | Worst above the joint plan | Worst above its bound |")
    print("|---|--:|--:|")
    for kind, options in KINDS.items() if given.seeds else ():
        cases = [distance(seed, given.joint_seconds, **options) for seed in given.seeds]
        above, above_bound = map(max, zip(*cases, strict=True))
        print(f"| {kind} | {above:.2%} | {above_bound:.2%} |", flush=True)


if __name__ == "__main__":
    main()

"""Measures errors and how often intervals hold the truth: `python -m tests.calibration.coverage SEEDS`."""

import sys

import numpy as np

from tests.calibration.physics import (
    BATTERY,
    HOUSE,
    TRUE_BATTERY,
    TRUE_HOUSE,
    battery,
    chp,
    fitted,
    heat_pump,
    house,
    spoiled,
)

HEAT_PUMP = {"type": "heat_pump", "max_kw": 30, "cop": 3.5}
CHP = {"type": "chp", "region": [[40, 56], [80, 112]]}


def fitted_heat_pump(seed, days=21):
    columns, outdoor_c = heat_pump(seed, days)
    return fitted(HEAT_PUMP, columns, temperature={"history": outdoor_c.tolist()})


CASES = {
    "battery": (TRUE_BATTERY, lambda seed: fitted(BATTERY, battery(seed))),
    "battery, faults": (TRUE_BATTERY, lambda seed: fitted(BATTERY, spoiled(battery(seed), seed, 0.2))),
    "battery, both ways": (TRUE_BATTERY, lambda seed: fitted(BATTERY, battery(seed, jitter_kw=8))),
    "battery, drifting gauge": (
        TRUE_BATTERY,
        lambda seed: fitted(BATTERY, battery(seed, drift_per_day=-0.02)),
    ),
    "house, 0.1 K": (TRUE_HOUSE, lambda seed: fitted(HOUSE, house(seed))),
    "house, 0.5 K": (TRUE_HOUSE, lambda seed: fitted(HOUSE, house(seed, noise_k=0.2, step_k=0.5))),
    "house, faults": (TRUE_HOUSE, lambda seed: fitted(HOUSE, spoiled(house(seed), seed, 5.0))),
    "house, sun": (TRUE_HOUSE, lambda seed: fitted(HOUSE, house(seed, sun_kw=3))),
    "heat pump": ({"cop.scale": 0.08, "cop.add": 2.8}, fitted_heat_pump),
    "chp": ({"region.0.1": 64.0, "region.1.1": 108.0}, lambda seed: fitted(CHP, chp(seed))),
}


def main(seeds, words=""):
    for case, (truth, fit) in CASES.items():
        runs = [fit(seed).figures for seed in range(seeds)] if words in case else []
        for key, true in truth.items() if runs else ():
            figures = [run[key] for run in runs if key in run]
            errors = np.array([figure.value / true - 1 for figure in figures] or [np.nan])
            width = np.mean([(figure.high - figure.low) / 2 / true for figure in figures] or [np.nan])
            covered = sum(figure.low <= true <= figure.high for figure in figures)
            print(
                f"{case:24}{key:20} covered {covered:3} of {len(figures):3}  bias {errors.mean():+7.2%}"
                f"  worst {abs(errors).max():7.2%}  margin {width:7.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])

"""Gives the parts of a cost the same names in a plan and in a backtest."""

from collections.abc import Mapping

COMMON_NAMES = {
    "starts": "switching",
    "stops": "switching",
    "shifting": "shift",
    "charging": "wear",
    "discharging": "wear",
}
"""A plan's finer parts, by the name that a backtest has for them."""


def common_parts(cost_parts: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    """Return each asset's costs under the common names. A class in brackets is left out of a name."""
    costs: dict[str, dict[str, float]] = {}
    for asset, parts in cost_parts.items():
        own = costs[asset] = {}
        for part, amount in parts.items():
            name = "curtailment" if part.startswith("curtailment (") else COMMON_NAMES.get(part, part)
            own[name] = own.get(name, 0.0) + amount
    return costs

"""Turns priorities into the penalties that decide what a plan gives up first."""

from controller.network.priority import Priority

WEIGHTS = {
    Priority.PRICE: 0,
    Priority.RESERVE: 1,
    Priority.STORE_BAND: 2,
    Priority.FINAL_LEVEL: 4,
    Priority.EMISSIONS: 6,
    Priority.EXPECTED_DEMAND: 8,
    Priority.SHIFT: 16,
    Priority.CYCLE: 32,
    Priority.DEADLINE: 64,
    Priority.TEMPERATURE: 96,
    Priority.THERMAL_LOAD: 128,
    Priority.POWER_LOAD: 1024,
    Priority.LIMIT: 16384,
    Priority.BALANCE: 65536,
    Priority.DEVICE: 262144,
}
"""Per kWh, in multiples of a price that no real saving reaches.

The steps are wider than what storage losses or a heat pump make of a kWh.
"""
PRIORITY_SPAN = 4.0
"""The load with the highest `priority` weighs this much more than the one with the lowest."""


def penalty_weight(priority: Priority) -> float:
    """Return the weight of a priority. One that only control uses weighs as the next lower one does."""
    return float(WEIGHTS[max(listed for listed in WEIGHTS if listed <= priority)])

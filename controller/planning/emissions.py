"""Adds pollutants up to `emissions_kg`, and caps the emissions of each step."""

import numpy as np

from controller.network.priority import Priority
from controller.planning.model import POLLUTANTS, Model, total
from controller.planning.penalties import penalty_weight
from controller.series.timegrid import Floats
from controller.site.planning import Planning


def emission_weights(planning: Planning, factor: float = 1.0) -> dict[str, float]:
    return {pollutant: factor * getattr(planning.emission_weights, pollutant) for pollutant in POLLUTANTS}


def emitted_kg(model: Model, values: Floats) -> Floats:
    """Return the expected emissions of each step, from the values of the outputs."""
    weights = emission_weights(model.site.planning)
    parts = (weights[t.account] * t.rates * values[:, t.rows] for t in model.terms if t.account in weights)
    expected: Floats = model.probabilities @ sum(parts, np.zeros((len(values), model.steps)))
    return expected


def cap_each_step(model: Model, most_kg_per_h: float) -> None:
    """Add a soft cap on each step's emissions. It gives way before any demand does."""
    weights, flows = emission_weights(model.site.planning), []
    for pollutant, amounts, rates in model.emitted:
        if weights[pollutant]:
            column = model.variable(low=-np.inf)
            model.require(column == amounts)
            flows.append(model.scaled(weights[pollutant] * rates * np.ones(model.steps), column))
    if flows:
        # Penalties are per kWh, so a kg is weighed as the energy of the dirtiest source.
        kg_per_kwh = max(weights.get(term.account, 0.0) * term.per_kwh for term in model.terms)
        beyond_kg = model.slack(penalty_weight(Priority.EMISSIONS) / (kg_per_kwh or 1.0))
        model.require(total(flows) - beyond_kg <= most_kg_per_h * model.hours)
        model.report_shortfall("emission_max_kg_per_h", "emitted beyond the cap", beyond_kg)

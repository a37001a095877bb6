"""Fits a thermal mass's heat capacity and loss to the heat that it got and its temperature."""

import numpy as np

from controller.assets.thermal_mass.settings import Thermostat
from controller.calibration.findings import Findings, NotIdentifiable, Tolerance
from controller.calibration.levels import Level
from controller.calibration.record import Record
from drivers.times import DAY_S

CAPACITY = LOSS = Tolerance(0.1)
BOUNDS = (1, 0), (0, 1)
"""Heat flows from warm to cold, and warms."""
DAILY_HARMONICS = 3
"""Enough for the shape of sunshine and of office hours."""


def keys(mass: Thermostat) -> tuple[str, ...]:
    return "capacity_kwh_per_k", "loss_kw_per_k"


def calibrate(mass: Thermostat, record: Record) -> Findings:
    """Fit `capacity * dT/dt = loss * (ambient - T) + heat`, with the site's COP and draw taken as true."""
    temperature_c, taken_kw = record.column("temperature_c"), -record.flow_kw(mass.bus, mass.max_kw)
    sign = 1.0 if mass.mode == "heat" else -1.0
    heat_kw = sign * (taken_kw * record.series("cop", mass.cop) - record.series("draw_kw", mass.draw_kw))
    level = Level(record, "temperature", temperature_c, record.series("ambient_c", mass.ambient_c), [heat_kw])
    steady = np.ones(len(heat_kw))
    angles = np.outer(record.grid.starts_s % DAY_S, np.arange(1, DAILY_HARMONICS + 1)) * 2 * np.pi / DAY_S
    daily = np.column_stack([steady, np.sin(angles), np.cos(angles)])
    fit = level.fit(BOUNDS, {"steady": steady, "daily": daily})
    if not heat_kw[fit.kept].any():
        raise NotIdentifiable("it gets no heat or cold in the data, which then tells only a time constant")

    findings = Findings(notes=[fit.summary])
    capacity = level.capacity(fit, lambda gains: 1 / gains[0])
    reason = "the temperature does not follow the heat closely; check mode, or widen the band for some days"
    findings.add("capacity_kwh_per_k", capacity, mass.capacity_kwh_per_k, CAPACITY, otherwise=reason)
    loss = fit.estimate(lambda at: at[0] / at[1])
    reason = (
        "the data does not tell it apart from other heat; check mode and draw_kw, or wait for other weather"
    )
    findings.add("loss_kw_per_k", loss, mass.loss_kw_per_k, LOSS, otherwise=reason)

    if fit.disturbances and len(findings.figures) == len(keys(mass)):
        draw_kw = -sign * sum(each[0] for each in fit.disturbances.values()) / fit.coefficients[1]
        shape = ", in a daily pattern" if "daily" in fit.disturbances else ""
        findings.notes.append(f"the figures hold with {draw_kw:+.2g} kW more in draw_kw on average{shape}")
    if not record.is_metered("demand_kw"):
        findings.notes.append("its demand is not metered, so the fit takes it to draw max_kw while on")
    findings.plot = level.plot(
        fit, mass.loss_kw_per_k / mass.capacity_kwh_per_k, [1 / mass.capacity_kwh_per_k]
    )
    return findings

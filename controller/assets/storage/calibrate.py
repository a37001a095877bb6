"""Fits a store's capacity, efficiency and loss to its flow and its gauge."""

import numpy as np
from scipy.special import ndtr

from controller.assets.storage.settings import Store
from controller.calibration.findings import Findings, NotIdentifiable, Tolerance
from controller.calibration.levels import Level
from controller.calibration.record import Record
from controller.calibration.regression import Fit
from controller.series.timegrid import Floats

CAPACITY, EFFICIENCY, LOSS = Tolerance(0.05), Tolerance(0.0, 0.015), Tolerance(0.25, 2e-4)
EFFICIENCIES = "charge_efficiency", "discharge_efficiency"
SATURATED = 0.004
"""This near to full or empty, a gauge stops counting or is set anew."""
LEAST_RETURN = 0.05
"""A direction with less than this share of the other's energy may be only the meter's noise."""
BOUNDS = (1, 0, 0), (0, 1, 0), (0, -1, 1)
"""The loss and the gain of charging are not negative, and no more comes out than went in."""


def keys(store: Store) -> tuple[str, ...]:
    return "capacity_kwh", *EFFICIENCIES, "loss_per_h"


def calibrate(store: Store, record: Record) -> Findings:
    """Fit what a kWh adds, `efficiency / capacity`, and what one takes, `1 / (efficiency * capacity)`."""
    flow_kw = record.flow_kw(store.bus, max(store.charge_max_kw, store.discharge_max_kw))
    soc = record.column("soc")
    soc = np.where((soc > SATURATED) & (soc < 1 - SATURATED), soc, np.nan)
    level = Level(record, "state of charge", soc, 0.0, [(-flow_kw).clip(min=0), -flow_kw.clip(min=0)])
    cancelled_kw = _cancelled_kw(flow_kw)
    fit = level.fit(BOUNDS, {"offset": np.ones(len(soc)), "both ways": cancelled_kw})
    findings = Findings(notes=[fit.summary])

    # Any split of the round trip has an even one that behaves alike, and that is the one to compare with.
    gains = store.charge_efficiency / store.capacity_kwh, 1 / store.discharge_efficiency / store.capacity_kwh
    if store.charge_efficiency != store.discharge_efficiency:
        findings.notes.append("the configured figures are shown as they would be with equal efficiencies")

    taken_kw, given_kw = (float(np.abs(kw[fit.kept]).sum()) for kw in level.flows_kw)
    reason = "it must both charge and discharge, and in the data it does not"
    if not taken_kw and not given_kw:
        findings.unknown = dict.fromkeys(("capacity_kwh", *EFFICIENCIES), reason)
    elif min(taken_kw, given_kw) <= LEAST_RETURN * max(taken_kw, given_kw):
        raise NotIdentifiable(reason)
    else:
        _add_round_trip(findings, level, fit, np.array(gains))

    loss = fit.estimate(lambda at: -np.expm1(-level.rate_per_h(at)), is_faint=True)
    if "both ways" in fit.disturbances:
        # Its shape is only roughly known, so any of what it takes might be counted as loss.
        hidden_per_h = abs(np.mean(cancelled_kw[fit.kept] @ fit.disturbances["both ways"]))
        loss = loss._replace(margin=loss.margin + float(hidden_per_h))
    reason = "the data does not tell it apart from other losses; that takes idle hours at several levels"
    findings.add("loss_per_h", loss, store.loss_per_h, LOSS, within=(0.0, 1.0), otherwise=reason)
    if "offset" in fit.disturbances:
        per_day = 24 * fit.disturbances["offset"][0]
        findings.notes.append(f"standby or a meter's offset also moves the gauge by {per_day:+.2%} a day")
    if not record.is_metered(f"{store.bus}_kw", "power_kw"):
        findings.notes.append("its flow is not metered, so the fit takes it to have followed its setpoints")
    findings.plot = level.plot(fit, -np.log1p(-store.loss_per_h), gains)
    return findings


def _add_round_trip(findings: Findings, level: Level, fit: Fit, configured_gains: Floats) -> None:
    capacity = level.capacity(fit, _capacity_kwh)
    efficiency = fit.estimate(lambda at: _efficiency(level.gains(at)))
    reason = "the gauge does not follow the flow closely; check the flow's sign, or cycle it further"
    if not findings.add(
        "capacity_kwh", capacity, _capacity_kwh(configured_gains), CAPACITY, otherwise=reason
    ):
        raise NotIdentifiable(reason)
    configured = _efficiency(configured_gains)
    for key in EFFICIENCIES:
        figure = findings.add(key, efficiency, configured, EFFICIENCY, within=(0.0, 1.0), otherwise=reason)
    if not figure and np.isclose(efficiency.value, 1.0):
        raise NotIdentifiable("it seems to give more than it takes; check the meter in both directions")


def _capacity_kwh(gains: Floats) -> float:
    return float(1 / np.sqrt(gains).prod())


def _efficiency(gains: Floats) -> float:
    return float(np.sqrt(gains[0] / gains[1]))


def _cancelled_kw(flow_kw: Floats) -> Floats:
    """Give the shapes of what flowed both ways within each step, and so cancelled in its mean.

    The flow within a step is taken to scatter normally: as its neighbours do, or as the means usually do.
    """
    padded = np.pad(flow_kw, 1, constant_values=np.nan)
    changes_kw = np.nan_to_num([padded[:-2] - flow_kw, padded[2:] - flow_kw])
    near_kw = np.sqrt(np.mean(changes_kw**2, axis=0) / 2)
    usual_kw = np.full(len(near_kw), near_kw.mean())
    spreads_kw = np.array([near_kw, usual_kw, 2 * usual_kw]) + 1e-9
    sigmas = np.abs(flow_kw) / spreads_kw
    beyond_zero = np.exp(-(sigmas**2) / 2) / np.sqrt(2 * np.pi) - sigmas * ndtr(-sigmas)
    return np.where(flow_kw == 0, 0.0, spreads_kw * beyond_zero).T

"""Fits a converter's or heat pump's efficiency against temperature, and a CHP unit's heat to its power."""

from functools import partial

import numpy as np

from controller.assets.converter.settings import Chp, Converter, HeatPump, Unit
from controller.calibration.findings import Findings, NotIdentifiable, Plot, TemperatureLine, Tolerance
from controller.calibration.ratios import fit_ratio, weighted_mean, while_running
from controller.calibration.record import Record
from controller.series.timegrid import Floats
from controller.site.series import SeriesForm

RATIO = Tolerance(0.04)
SCATTERED = "its two flows scatter too much against each other; check their meters"
LEAST_SPREAD_K = 1.0
"""The standard deviation of temperature below which a slope would be that of something else."""
SLOPE_SPAN_K = 10.0
"""A slope matters as much as the error that it makes over this many kelvin."""
LEAST_SPREAD = 0.08
"""A unit whose power stays within this share of its usual one runs at one point, give or take noise."""
FLOOR = 0.2
"""The share of its mean that a pasted efficiency keeps at any temperature."""


def keys(unit: Unit) -> tuple[str, ...]:
    if isinstance(unit, Converter):
        return ("efficiency", "reverse.efficiency") if unit.reverse else ("efficiency",)
    return ("cop",) if isinstance(unit, HeatPump) else ("region",) if isinstance(unit, Chp) else ()


def calibrate(unit: Converter | HeatPump | Chp, record: Record) -> Findings:
    """Fit the ratio of the unit's first two flows."""
    main_kw, other_kw = (_metered_kw(unit, record, bus) for bus in unit.buses[:2])
    findings = Findings()
    if isinstance(unit, Chp):
        _fit_region(findings, unit, record, main_kw, other_kw)
    elif isinstance(unit, HeatPump):
        _fit_efficiency(findings, "cop", unit.cop, record, main_kw, -other_kw)
    else:
        taken_kw = unit.by_products.get(unit.input, 0.0) * main_kw - other_kw
        with findings.trying("efficiency"):
            _fit_efficiency(findings, "efficiency", unit.efficiency, record, main_kw, taken_kw)
        if reverse := unit.reverse:
            with findings.trying(key := "reverse.efficiency"):
                share = fit_ratio(record, *while_running(record, other_kw, -main_kw)).estimate(
                    lambda at: at[0]
                )
                found = findings.add(
                    key, share, reverse.efficiency, RATIO, within=(0, 1), otherwise=SCATTERED
                )
                findings.settings["reverse"] = found and {"max_kw": reverse.max_kw, "efficiency": found.value}
    return findings


def _metered_kw(unit: Unit, record: Record, bus: str) -> Floats:
    """Return a flow, unless the daemon worked it out from the very figure that is to be fitted."""
    alias = [] if isinstance(unit, Converter) else ["heat_kw" if bus == unit.heat_side else "power_kw"]
    if not record.is_metered(f"{bus}_kw", *alias):
        raise NotIdentifiable(f"it needs a meter on both sides; give its device the point {bus}_kw")
    return record.column(f"{bus}_kw")


def _fit_efficiency(
    findings: Findings, key: str, form: SeriesForm, record: Record, given_kw: Floats, taken_kw: Floats
) -> None:
    """Fit the mean over all the energy taken, and a line in the temperature if the data shows one."""
    given_kw, taken_kw = while_running(record, given_kw, taken_kw)
    configured, outdoor_c = record.evaluated(form), record.outdoor_c()
    mean_c = weighted_mean(outdoor_c, taken_kw)
    warmer_k = outdoor_c - mean_c
    covers = np.isfinite(warmer_k * taken_kw).sum() >= np.isfinite(taken_kw).sum() / 2
    varies = covers and weighted_mean(warmer_k**2, taken_kw) >= LEAST_SPREAD_K**2
    terms = [warmer_k] if varies else []
    fit = fit_ratio(record, given_kw, taken_kw, *terms)
    findings.notes.append(fit.summary)

    weights_kw = np.where(fit.kept, taken_kw, np.nan)
    per_slope = weighted_mean(warmer_k, weights_kw) if varies else 0.0
    mean = fit.estimate(lambda at: at[0] + at[-1] * per_slope)
    stated = weighted_mean(configured, weights_kw)
    figure = findings.add(key, mean, stated if np.isfinite(stated) else None, RATIO, otherwise=SCATTERED)
    if not figure:
        return
    fitted = fit.coefficients[0] + (fit.coefficients[1] * warmer_k if varies else np.zeros(len(taken_kw)))
    x_label, x = ("outdoor temperature, °C", outdoor_c) if varies else (None, record.grid.starts_s)
    findings.plot = Plot(key, x_label, x, given_kw / taken_kw, fitted, configured)
    if form.extremes[0] != form.extremes[1]:
        # One mean is no substitute for a series.
        findings.settings[key] = None
    findings.notes.append(
        "the figure is the mean over the energy taken" + f", at {mean_c:.1f} °C" * bool(varies)
    )

    reason = "the site's temperature is not known or hardly varies while it runs"
    if not varies:
        findings.unknown |= dict.fromkeys((f"{key}.scale", f"{key}.add"), reason)
        return
    allowed = RATIO.at(figure.value)
    per_k, at_zero = fit.estimate(lambda at: at[1]), fit.estimate(lambda at: at[0] - at[1] * mean_c)
    signed, reason = (-np.inf, np.inf), "the temperature varies too little for the scatter of its flows"
    scale, add = (
        findings.add(f"{key}.{part}", estimate, None, Tolerance(0, amount), within=signed, otherwise=reason)
        for part, estimate, amount in (
            ("scale", per_k, allowed / SLOPE_SPAN_K),
            ("add", at_zero, allowed * (1 + abs(mean_c) / SLOPE_SPAN_K)),
        )
    )
    findings.settings.setdefault(key, figure.value)
    if scale and add and not scale.low <= 0 <= scale.high:
        findings.settings[key] = TemperatureLine(scale.value, add.value, round(FLOOR * figure.value, 2))


def _fit_region(findings: Findings, chp: Chp, record: Record, power_kw: Floats, heat_kw: Floats) -> None:
    """Fit the heat at each corner of a region that is a line or a point."""
    power_kw, heat_kw = while_running(record, power_kw, heat_kw)
    # A step with a start or a stop mixes running with standing, and so lies off the line.
    runs = np.pad(np.isfinite(power_kw), 1)
    power_kw = np.where(
        runs[:-2] & runs[2:] & (power_kw >= (1 - LEAST_SPREAD) * chp.min_kw), power_kw, np.nan
    )
    corners_kw = [corner_kw for corner_kw, _ in chp.region]
    if len(corners_kw) > min(2, len(set(corners_kw))):
        ratio = fit_ratio(record, heat_kw, power_kw).coefficients[0]
        raise NotIdentifiable(f"in an area the heat is a choice; it made {ratio:.3g} kW for each kW of power")

    usual_kw = np.nanmedian(power_kw) if np.isfinite(power_kw).any() else np.nan
    # A few steps off the usual power may be brief stops, and must not set a slope.
    spread = np.nanquantile(np.abs(power_kw / usual_kw - 1), 0.75) if np.isfinite(usual_kw) else 0.0
    varies = spread >= LEAST_SPREAD
    fit = fit_ratio(record, heat_kw, power_kw, *([1 / power_kw] if varies else []))
    findings.notes.append(fit.summary)

    def line_kw(kw: Floats | float, at: Floats) -> Floats:
        return np.asarray(at[0] * kw + (at[1] if varies else 0.0))

    region = [list(corner) for corner in chp.region]
    reason = "it seldom runs near that corner's power"
    for index, (corner_kw, stated_kw) in enumerate(chp.region):
        key = f"region.{index}.1"
        if not varies and abs(corner_kw / usual_kw - 1) > LEAST_SPREAD:
            findings.unknown[key] = reason
            continue
        heat = fit.estimate(partial(line_kw, corner_kw))
        if figure := findings.add(key, heat, stated_kw, RATIO, otherwise=reason):
            region[index][1] = figure.value
            findings.settings["region"] = region
    ratio = weighted_mean(heat_kw / power_kw, np.where(fit.kept, power_kw, np.nan))
    findings.notes.append(f"it made {ratio:.3g} kW of heat for each kW of power")
    powers_kw, heats_kw = np.transpose(sorted(chp.region))
    configured_kw = np.interp(power_kw, powers_kw, heats_kw, left=np.nan, right=np.nan)
    findings.plot = Plot(
        "heat, kW", "power, kW", power_kw, heat_kw, line_kw(power_kw, fit.coefficients), configured_kw
    )

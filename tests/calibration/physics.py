"""Measurements of plants whose physics is written here, minute by minute, and shares nothing with emsd's."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

from controller.calibration.fitting import calibrate
from controller.calibration.record import Measurements
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid, iso
from controller.site.loading import site_from_data

START_S = datetime(2024, 10, 14, tzinfo=UTC).timestamp()
"""Three weeks from here hold Europe's change of the clocks."""
BATTERY = {"type": "battery", "capacity_kwh": 100, "charge_max_kw": 40, "discharge_max_kw": 40}
TRUE_BATTERY = {"capacity_kwh": 83.0, "charge_efficiency": 0.93, "loss_per_h": 0.0005}
HOUSE = {"type": "thermostat", "max_kw": 4, "cop": 3, "min_c": 19, "max_c": 22}
HOUSE |= {"capacity_kwh_per_k": 5, "loss_kw_per_k": 0.2}
TRUE_HOUSE = {"capacity_kwh_per_k": 12.0, "loss_kw_per_k": 0.3}


def wander(random, count, lasting):
    """Noise of unit size that changes over about so many samples."""
    kept = np.exp(-1 / lasting)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))


def quarters(minutes):
    return np.reshape(minutes, (-1, 15)).mean(axis=1)


def weather_c(random, days, mean_c=5.0):
    hours = np.arange(days * 96) / 4
    return mean_c - 4 * np.cos((hours - 3) * np.pi / 12) + 3 * wander(random, len(hours), 200)


def battery(seed, days=21, jitter_kw=0.0, drift_per_day=0.0, swing_kw=14.0, **true):
    """A daily cycle with idle hours, a meter with 1 % of noise and a whole-percent gauge.

    `jitter_kw` turns the flow within steps. A gauge that drifts is set right whenever the battery is full.
    """
    capacity_kwh, efficiency, loss_per_h = (TRUE_BATTERY | true).values()
    random, minutes = np.random.default_rng(seed), np.arange(days * 1440)
    wanted_kw = swing_kw * (np.cos(minutes * np.pi / 720) + 0.7 * wander(random, len(minutes), 180))
    wanted_kw = np.where(abs(wanted_kw) < 0.3 * swing_kw, 0, wanted_kw)
    wanted_kw += jitter_kw * wander(random, len(minutes), 3)
    soc, error, kept, flows_kw, gauge = 0.5, 0.0, (1 - loss_per_h) ** (1 / 60), [], []
    for kw in wanted_kw.clip(-40, 40).tolist():
        soc *= kept
        room_kw, stock_kw = (1 - soc) * capacity_kwh * 60, max(soc - 0.1, 0) * capacity_kwh * 60
        kw = min(max(kw, -room_kw / efficiency), stock_kw * efficiency)
        soc -= (kw / efficiency if kw > 0 else kw * efficiency) / 60 / capacity_kwh
        error = 0.0 if soc > 0.999 else error + drift_per_day / 1440
        flows_kw.append(kw)
        gauge.append(soc + error)
    power_kw = quarters(flows_kw) * random.normal(1, 0.01, days * 96)
    return {"power_kw": power_kw, "soc": np.round(gauge[14::15], 2).clip(0, 1)}


def house(seed, days=21, noise_k=0.05, step_k=0.1, sun_kw=0.0, sign=1, cop=3.0, draw_kw=0.0):
    """A thermostat with a night setback, and 100 W of heat that nobody knows of. `sign` is -1 to cool."""
    capacity, loss = TRUE_HOUSE.values()
    random, hours = np.random.default_rng(seed), np.arange(days * 1440) / 60
    ambient_c = weather_c(random, days, 20 - sign * 14)
    sunshine = np.sin((hours - 6) * np.pi / 12).clip(0) * np.repeat(random.uniform(0.2, 1, days), 1440)
    stray_kw = sun_kw * sunshine + 0.1 * wander(random, len(hours), 60)
    aims_c = 20.5 + sign * np.where((hours % 24 > 6) & (hours % 24 < 22), 0.5, -1.0)
    given = (np.repeat(np.broadcast_to(each, days * 96), 15) for each in (ambient_c, cop, draw_kw))
    inside_c, on, flows_kw, readings_c = 20.5, False, [], []
    for aim_c, extra_kw, out_c, moved, drawn_kw in np.column_stack([aims_c, stray_kw, *given]).tolist():
        on = sign * (inside_c - aim_c) < (0.5 if on else -0.5)
        heat_kw = sign * (4 * on * moved - drawn_kw) + extra_kw + loss * (out_c - inside_c)
        inside_c += heat_kw / 60 / capacity
        flows_kw.append(-4.0 * on)
        readings_c.append(inside_c)
    read_c = np.round((readings_c[14::15] + random.normal(0, noise_k, days * 96)) / step_k) * step_k
    return {"power_kw": quarters(flows_kw), "temperature_c": read_c, "ambient_c": ambient_c}


def heat_pump(seed, days=21):
    """Return the columns and the weather. The COP is 2.8 at 0 °C and rises by 0.08 a kelvin."""
    random = np.random.default_rng(seed)
    outdoor_c = weather_c(random, days)
    heat_kw = (16 - outdoor_c).clip(0) * (wander(random, days * 96, 8) > -0.5)
    cop = (2.8 + 0.08 * outdoor_c) * (1 + 0.02 * wander(random, days * 96, 20))
    noise = random.normal(1, 0.03, (2, days * 96))
    return {"heat_kw": heat_kw * noise[0], "power_kw": -(heat_kw / cop * noise[1]).clip(0.02)}, outdoor_c


def chp(seed, days=21, lowest_kw=40.0):
    """It makes 20 kW of heat and 1.1 kW more for each kW of power, and starts and stops within steps."""
    random = np.random.default_rng(seed)
    on = wander(random, days * 96, 30).repeat(15) > -0.3
    on = np.roll(on, 7)
    power_kw = (60 + 20 * wander(random, days * 1440, 200)).clip(lowest_kw, 80)
    noise = random.normal(1, 0.01, (2, days * 96))
    heat_kw = quarters(on * (20 + 1.1 * power_kw))
    return {"power_kw": quarters(on * power_kw) * noise[0], "heat_kw": heat_kw * noise[1]}


def spoiled(columns, seed, spike):
    """Add gaps, lost cells, readings that are off by `spike`, faulty flows and hours of a frozen level."""
    random = np.random.default_rng(seed + 1000)
    columns = {key: values.copy() for key, values in columns.items()}
    flow, level = list(columns.values())[:2]
    count = len(level)
    level[random.integers(count, size=count // 100)] += spike * random.choice([-1, 1], count // 100)
    flow[random.integers(count, size=count // 100)] = random.choice(
        [0, 1.5 * flow.min(), 6553.5], count // 100
    )
    for start in random.integers(count, size=2):
        level[start : start + 16] = level[start]
    for start in random.integers(count, size=5):
        flow[start : start + 30] = level[start : start + 30] = np.nan
    level[random.integers(count, size=count // 50)] = np.nan
    return columns


def site_data(assets, **sections):
    grid = {"type": "grid", "import_max_kw": 200, "import_price": 0.3}
    return {"name": "t", "timezone": "Europe/Berlin", "assets": {"grid": grid} | assets} | sections


def fitted(asset, columns, metered=None, others=None, **sections):
    """Return the findings for one asset."""
    site = site_from_data(site_data({"it": asset} | (others or {}), **sections))
    grid = TimeGrid.regular(START_S, len(next(iter(columns.values()))), 900, ZoneInfo("UTC"))
    source = SeriesSource(site)
    source.list_start_s = START_S
    return calibrate(source, Measurements(grid, {"it": columns}, metered))["it"]


def trace_rows(**assets):
    """Return a header and rows of text, as a backtest writes them."""
    columns = {f"{name}.{key}": values for name, own in assets.items() for key, values in own.items()}
    rows = np.column_stack(list(columns.values())).round(4).tolist()
    body = [[iso(START_S + 900 * step), *map(str, row)] for step, row in enumerate(rows)]
    return [["time", *columns], *body]

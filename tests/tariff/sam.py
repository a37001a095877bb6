"""NREL's System Advisor Model as an independent bill, and random records to put to it."""

import copy
from contextlib import redirect_stdout
from io import StringIO

import numpy as np

ZONE = "Etc/GMT+8"
"""SAM's year starts on a Monday and has no clock change, as 2018 does in a fixed zone."""


def monthly_bills(record, power_kw):
    """Return SAM's twelve bills for a year of evenly spaced flows, positive for import."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    record = copy.deepcopy(record)
    if "fixedmonthlycharge" in record:
        record |= {"fixedchargefirstmeter": record["fixedmonthlycharge"], "fixedchargeunits": "$/month"}
    with redirect_stdout(StringIO()):
        rates = URDBv8_to_ElectricityRates(record)
    if rates["ur_enable_billing_demand"]:
        # The converter would charge the ratchet's demand in every time-of-use period too.
        rates["ur_dc_billing_demand_periods"] = [[1, 1]]
        # It would also bill only the ratchet's share of a month's own peak.
        rates["ur_billing_demand_lookback_percentages"] = [[100 * record["lookbackpercent"], 1]] * 12
        rates["ur_yearzero_usage_peaks"] = [0] * 12
    rates["ur_nm_yearend_sell_rate"] = record["energyratestructure"][0][0].get("sell", 0)
    model = Utilityrate5.new()
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]})
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": np.maximum(-power_kw, 0).tolist(), "degradation": [0]})
    model.Load.load = np.maximum(power_kw, 0).tolist()
    model.execute()
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


def random_flows(random, steps_per_hour, solar_kw):
    hours = np.arange(8760 * steps_per_hour) / steps_per_hour
    season = 1 + 0.5 * np.sin(2 * np.pi * (hours / 8760 + random.random()))
    sun = np.sin(np.pi * (hours % 24 - 6) / 12).clip(min=0) * np.repeat(
        random.random(365), 24 * steps_per_hour
    )
    return season * random.gamma(9, 11, len(hours)) - solar_kw * sun


def random_record(random):
    def schedule(periods):
        seasons = [np.repeat(random.integers(periods, size=6), 4).tolist() for _ in range(2)]
        return [list(seasons[4 <= month < 9]) for month in range(12)]

    def structure(periods, prices, highest, **keys):
        bounds = [{"max": bound} for bound in sorted(random.uniform(0, highest, random.integers(3)))]
        return [
            [
                {"rate": random.uniform(*prices), "adj": prices[0] / 10, **bound, **keys}
                for bound in [*bounds, {}]
            ]
            for _ in range(periods)
        ]

    periods, is_daily = int(random.integers(1, 5)), random.random() < 0.3
    unit, most_kwh = ("kWh daily", 3000) if is_daily else ("kWh", 90_000)
    record = {
        "dgrules": str(random.choice(["Net Metering", "Net Billing Instantaneous"])),
        "energyratestructure": structure(
            periods, (0.05, 0.3), most_kwh, unit=unit, sell=random.uniform(0, 0.04)
        ),
        "energyweekdayschedule": schedule(periods),
        "energyweekendschedule": schedule(periods),
        "fixedchargefirstmeter": random.uniform(0, 500),
        "fixedchargeunits": str(random.choice(["$/month", "$/year"])),
        "mincharge": random.uniform(0, 12_000),
        "minchargeunits": "$/month",
        "flatdemandstructure": structure(2, (1, 15), 400),
        "flatdemandmonths": random.integers(2, size=12).tolist(),
    }
    if random.random() < 0.3:
        return record | {
            "lookbackpercent": random.uniform(0.6, 1),
            "lookbackrange": int(random.integers(1, 12)),
        }
    return record | {
        "demandratestructure": structure(3, (1, 20), 400),
        "demandweekdayschedule": schedule(3),
        "demandweekendschedule": schedule(3),
    }

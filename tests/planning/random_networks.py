"""Seeded random problems with further buses, converters, nested circuits and uneven phases."""

from tests.planning.random_sites import Dice

BUSES = {"dc": {"carrier": "power"}, "cold": {"carrier": "cold"}, "gas": {"carrier": "gas"}}
PHASES = ["l1", "l2", "l3"]
CONVERSIONS = [
    ("power", "cold", (2, 6)),
    ("heat", "cold", (0.5, 0.9)),
    ("power", "heat", (1, 4)),
    ("power", "gas", (0.5, 0.7)),
    ("gas", "power", (0.3, 0.5)),
    ("dc", "power", (0.9, 1)),
]


class NetworkDice(Dice):
    def converter(self, source, target, efficiency):
        curves = {
            "cost": {"output": self.number(0, 0.05)} | self.some(fixed=0.3),
            **self.some(emission={"output": 0.2}),
        }
        sized = ("type", "cost", "emission", "so2", "fuel", "min_kw", "max_kw", "region", "cop")
        keys = {key: value for key, value in self.unit().items() if key not in sized and self.random() < 0.6}
        keys |= {"efficiency": self.series(*efficiency), "max_kw": self.choice([20, self.series(6, 30)])}
        keys |= self.some(0.4, min_kw=self.choice([2, 6]), offers_reserve=target == "power")
        if source == "dc":
            keys |= self.some(0.7, reverse={"max_kw": self.choice([5, 40]), "efficiency": 0.9})
        if "gas" in (source, target):
            keys |= self.some(0.5, by_products={"heat": 0.3})
        elif source == "heat":
            keys |= self.some(0.5, by_products={"power": -0.03})
        if self.random() < 0.3 and isinstance(keys["max_kw"], list) and len(keys["max_kw"]) > 1:
            keys["max_kw"][0] = self.choice([0, 1])
        return {"type": "converter", "input": source, "output": target, **curves, **keys}

    def assets(self):
        """Every bus has a source, as a valid site needs."""
        assets = {
            "sun": {"type": "pv", "bus": "dc", "rated_kw": 30, "available_kw": self.series(0, 30)},
            "boiler": {"type": "boiler", "max_kw": 10, "cost": {"heat": 0.1}},
            **super().assets(),
        }
        for number, conversion in enumerate(CONVERSIONS):
            if conversion[0] == "power" or self.random() < 0.7:
                assets[f"converter{number}"] = self.converter(*conversion)
        assets["inverter"] = self.converter(*CONVERSIONS[-1])
        for asset in assets.values():
            movable = asset["type"] in (
                "load",
                "battery",
                "thermostat",
                "appliance",
                "heat_dump",
                "ev_chargers",
            )
            if movable and self.random() < 0.4:
                asset["bus"] = self.choice(["dc"] if asset["type"] == "ev_chargers" else ["power", *BUSES])
            self.wire(asset)
        return assets

    def wire(self, asset):
        kind = asset["type"]
        if kind in ("generator", "chp") or (asset.get("output"), kind) == ("power", "converter"):
            asset |= self.some(0.5, grid_forming=True)
        if kind == "grid":
            asset |= self.some(0.5, phase_max_a=self.choice([16, 63]))
            return
        usual = (
            "heat" if kind in ("boiler", "heat_load", "heat_store", "heat_dump", "solar_heat") else "power"
        )
        if "power" in (asset.get("input"), asset.get("output")) or (
            kind != "converter" and asset.get("bus", usual) == "power"
        ):
            asset |= self.some(0.6, circuit=self.choice(["hall", "annex", "shed"]))
            if kind == "ev_chargers":
                on_phases = self.choices(PHASES, k=asset["count"])
                asset |= self.some(0.6, phases=1, on_phases=on_phases)
            else:
                asset |= self.some(on_phases=self.sample(PHASES, self.randint(1, 2)))

    def sections(self):
        def limits():
            return {"max_kw": self.choice([4, 25])} | self.some(0.6, phase_max_a=self.choice([10, 32]))

        circuits = {"hall": limits(), "annex": {"parent": "hall", **limits()}, "shed": limits()}
        return {"buses": BUSES, "circuits": circuits}

    def pinned_flows(self, asset):
        if getattr(asset, "type", None) == "converter":
            return {asset.output: self.choice([0, 8, -3 if asset.reverse else 3])}
        flows = super().pinned_flows(asset)
        return flows | dict.fromkeys(BUSES, flows["power"])

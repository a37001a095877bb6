"""Random networks under the rules, on a bare plant that works out every circuit's kW and phase currents."""

import random
from math import inf

from controller.control.cycle import Controller
from controller.control.persistent_state import PersistentState
from controller.control.tick import CycleInput, Points
from controller.site.loading import site_from_data
from tests.control.rig import START_S

PHASES, KW_PER_A = ("l1", "l2", "l3"), 0.23
CURRENTS = tuple(f"current_{phase}_a" for phase in PHASES)
POINTS = {
    "grid": (("power_kw", *CURRENTS), ()),
    "fixed": (("demand_kw",), ()),
    "switched": (("demand_kw",), ("on",)),
    "limited": (("demand_kw",), ("limit_kw",)),
    "heater": (("demand_kw", "temperature_c"), ("on",)),
    "battery": (("power_kw", "soc"), ("setpoint_kw",)),
    "pv": (("power_kw",), ("limit_kw",)),
    "cars": (("plugged", "charge_kw"), ("limit_a",)),
}


def settings(sort, kw, phases, priority):
    placed = {"on_phases": phases} if phases else {}
    if sort == "cars":
        need = {"default_session": {"stay_h": 1 + 8 * priority, "energy_kwh": 30}}
        rating = {"max_kw": 3.68, "on_phases": phases[:1]} if phases else {"max_kw": 11.04}
        return {"type": "ev_chargers", "count": 1, **rating, **need}
    return placed | {
        "heater": {"type": "thermostat", "max_kw": kw, "min_c": 50, "max_c": 60, "capacity_kwh_per_k": 5},
        "battery": {"type": "battery", "capacity_kwh": 500, "charge_max_kw": kw, "discharge_max_kw": kw},
        "pv": {"type": "pv", "rated_kw": 1.2 * kw},
    }.get(sort, {"type": "load", "priority": priority})


def random_network(seed, sorts=tuple(POINTS)[2:]):
    """Nested circuits with groups of one to five equal assets. Fixed loads alone break no limit."""
    chance, circuits, assets = random.Random(seed), {}, {}
    for name in "abc"[: chance.randint(1, 3)]:
        limits = [{"max_kw": chance.uniform(12, 40)}, {"phase_max_a": chance.choice([20, 32, 50])}]
        circuits[name] = {"parent": chance.choice(["grid", *circuits])}
        for limit in chance.sample(limits, chance.randint(1, 2)):
            circuits[name] |= limit
    for circuit in ("grid", *circuits):
        assets[f"base_{circuit}"] = ("fixed", chance.uniform(0, 0.5), circuit, [chance.choice(PHASES)], 0)
    for group in range(chance.randint(2, 4)):
        phases = chance.choice([None, None, *([phase] for phase in PHASES), ["l1", "l3"]])
        where = chance.choice(["grid", *circuits, *circuits])
        equal = (chance.choice(sorts), chance.uniform(2, 14), where, phases, chance.randint(0, 2))
        assets |= {f"group{group}_{number}": equal for number in range(chance.randint(1, 5))}
    grid = {"import_max_kw": chance.uniform(20, 70), "export_max_kw": chance.choice([0, 10, 50])}
    return grid | {"phase_max_a": chance.choice([None, 35, 63])}, circuits, assets


class Network:
    """`assets` maps a name to its sort, size in kW, circuit, phases and priority. `kw` may be changed."""

    def __init__(self, grid, circuits, assets, *, lag=0, signed=True, meters=()):
        self.grid, self.circuits, self.assets, self._signed = grid, circuits, assets, signed
        meter = {"modbus": {"host": "127.0.0.1"}, "points": {"power_kw": {"address": 0}}}
        self.site = site_from_data(
            {
                "name": "network",
                "timezone": "UTC",
                "circuits": {
                    name: it | ({"device": meter} if name in meters else {}) for name, it in circuits.items()
                },
                "assets": {
                    name: settings(sort, kw, phases, priority) | {"circuit": circuit}
                    for name, (sort, kw, circuit, phases, priority) in assets.items()
                }
                | {"grid": {"type": "grid", "import_price": 0.3} | grid},
            }
        )
        self.devices = {name: name + ".1" * (asset[0] == "cars") for name, asset in assets.items()}
        sorts = {self.devices[name]: asset[0] for name, asset in assets.items()} | dict.fromkeys(
            ("grid", *meters), "grid"
        )
        self.wiring = {device: Points(*map(frozenset, POINTS[sort])) for device, sort in sorts.items()}
        self.controller = Controller(self.site, self.wiring, PersistentState())
        self.kw = {name: asset[1] for name, asset in assets.items()}
        self.seconds, self.hidden, self._held = 0, set(), [{}] * (lag + 1)
        self._meters = ("grid", *meters)

    def run(self, ticks, tick_s=1):
        """Return the worst excess over any limit at each tick, as a share of that limit."""
        excesses = []
        for _ in range(ticks):
            self.flows_kw = {name: self._flow_kw(name) for name in self.assets}
            excesses.append(max(self.excesses().values()))
            readings = {self.devices[name]: self._readings(name) for name in self.assets}
            readings |= {name: self._meter(name) for name in self._meters}
            readings = {
                device: {
                    point: value for point, value in values.items() if (device, point) not in self.hidden
                }
                for device, values in readings.items()
            }
            self.controller.observe(CycleInput(START_S + self.seconds, self.seconds, readings))
            self.decision = self.controller.decide(None)
            self._held = [*self._held[1:], self.decision.setpoints]
            self.seconds += tick_s
        return excesses

    def carried(self, circuit):
        """Return the kW and the three currents, positive towards the loads."""
        currents_a = dict.fromkeys(PHASES, 0.0)
        for name, (sort, _, where, phases, _) in self.assets.items():
            phases = (phases[:1] if sort == "cars" else phases) if phases else PHASES
            for phase in phases if circuit in self._path(where) else ():
                currents_a[phase] -= self.flows_kw[name] / len(phases) / KW_PER_A
        return sum(currents_a.values()) * KW_PER_A, list(currents_a.values())

    def excesses(self):
        found = {}
        for name, limits in {"grid": self.grid, **self.circuits}.items():
            power_kw, currents_a = self.carried(name)
            most_kw = limits.get(
                "max_kw", limits.get("import_max_kw" if power_kw > 0 else "export_max_kw", inf)
            )
            found[name, "kw"] = max(abs(power_kw) - most_kw, 0) / max(most_kw, 10)
            found[name, "a"] = max(map(abs, currents_a)) / (limits.get("phase_max_a") or inf) - 1
        return found

    def total_kw(self, prefix=""):
        return sum(kw for name, kw in self.flows_kw.items() if name.startswith(prefix))

    def _path(self, circuit):
        return [circuit] + (
            self._path(self.circuits[circuit].get("parent", "grid")) if circuit != "grid" else []
        )

    def _meter(self, circuit):
        power_kw, currents_a = self.carried(circuit)
        shown_a = currents_a if self._signed else map(abs, currents_a)
        return {"power_kw": power_kw, **dict(zip(CURRENTS, shown_a, strict=True))}

    def _flow_kw(self, name):
        (sort, _, _, phases, _), kw = self.assets[name], self.kw[name]
        held = {point: it.value for point, it in self._held[0].get(self.devices[name], {}).items()}
        if sort == "cars":
            return -held.get("limit_a", 0) * KW_PER_A * (1 if phases else 3)
        if sort == "battery":
            return held.get("setpoint_kw", 0)
        kw = min(kw, held.get("limit_kw", inf)) * held.get("on", sort != "heater")
        return kw if sort == "pv" else -kw

    def _readings(self, name):
        flow_kw = self.flows_kw[name]
        values = {"power_kw": flow_kw, "demand_kw": -flow_kw, "charge_kw": -flow_kw}
        values |= {"soc": 0.5, "plugged": 1, "temperature_c": 45}
        return {point: values[point] for point in self.wiring[self.devices[name]].readable}

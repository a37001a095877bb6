"""The daemon's logic against an unbalanced feeder that OpenDSS solves, on a simulated clock.

The controller's meters show OpenDSS's currents, with the voltage drop, the losses and the reactive power
that the controller's own model leaves out.
"""

import numpy as np
from opendssdirect import dss

from controller.network.topology import PHASE_CURRENTS
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.simulation.sites import GRID, START_S, load

MAIN_A, GARAGE_A = 50, 25
CHARGERS = {"cars.1": 1, "cars.2": 1, "cars.3": 2, "cars.4": 3}
"""The phase of each."""
METER = {
    "modbus": {"host": "127.0.0.1"},
    "points": {point: {"address": at} for at, point in enumerate(("power_kw", *PHASE_CURRENTS))},
}
CABLE = "phases=3 units=km c1=0 c0=0 x1=0.08 x0=0.3"
ONE_PHASE = "phases=1 kv=0.23 kw=0 vminpu=0.7 vmaxpu=1.3"
FEEDER = [
    "clear",
    "new circuit.street basekv=0.4 pu=1 bus1=street isc3=5000 isc1=4000",
    f"new line.grid bus1=street bus2=board length=0.15 r1=0.64 r0=2.5 {CABLE}",
    f"new line.garage bus1=board bus2=garage length=0.05 r1=3.1 r0=12 {CABLE}",
    "new load.house bus1=board phases=3 kv=0.4 kw=0 pf=0.9 vminpu=0.7 vmaxpu=1.3",
    f"new load.oven bus1=board.1 pf=0.95 {ONE_PHASE}",
    f"new load.roof bus1=garage.2 pf=1 {ONE_PHASE}",
    # A car draws a constant current, whatever the voltage.
    *(
        f"new load.{car[-1]} bus1=garage.{phase} pf=0.99 model=5 {ONE_PHASE}"
        for car, phase in CHARGERS.items()
    ),
]


class Feeder(Plant):
    """The built-in plant says what each device does, and OpenDSS what flows in the cables."""

    def __init__(self, site, source):
        super().__init__(site, source, START_S)
        self._dss = dss.NewContext()
        self._dss.Text.Commands(FEEDER)

    def readings(self):
        readings, solver = super().readings(), self._dss
        drawn_kw = {name: readings[name]["demand_kw"] for name in ("house", "oven")}
        drawn_kw |= {car[-1]: readings[car]["charge_kw"] for car in CHARGERS}
        for name, power_kw in (drawn_kw | {"roof": -readings["roof"]["power_kw"]}).items():
            solver.Loads.Name(name)
            solver.Loads.kW(power_kw)
        solver.Solution.Solve()
        assert solver.Solution.Converged()
        for line in ("grid", "garage"):
            solver.Circuit.SetActiveElement(f"line.{line}")
            phases_kw = solver.CktElement.Powers()[:6:2]
            currents_a = np.copysign(solver.CktElement.CurrentsMagAng()[:6:2], phases_kw).tolist()
            readings[line] |= dict(zip(PHASE_CURRENTS, currents_a, strict=True), power_kw=sum(phases_kw))
        return readings


class Run:
    def __init__(self, sun_kw):
        cars = {
            "type": "ev_chargers",
            "count": 4,
            "phases": 1,
            "min_kw": 1.38,
            "max_kw": 7.36,
            "sessions": [],
        }
        roof = {"type": "pv", "rated_kw": 9, "available_kw": sun_kw, "on_phases": ["l2"]}
        assets = {
            "grid": GRID | {"export_max_kw": 100, "phase_max_a": MAIN_A},
            "house": load(6),
            "oven": load(0, on_phases=["l1"]),
            "roof": roof | {"circuit": "garage"},
            "cars": cars | {"circuit": "garage", "on_phases": [f"l{phase}" for phase in CHARGERS.values()]},
        }
        circuits = {"garage": {"phase_max_a": GARAGE_A, "device": METER}}
        site = site_from_data({"name": "feeder", "timezone": "UTC", "circuits": circuits, "assets": assets})
        source = SeriesSource(site)
        self.plant = Feeder(site, source)
        self.loop = ClosedLoop(site, source, self.plant, "rules")

    def plug_in(self, *cars):
        for car in cars:
            self.plant.set_fault(Fault("car_arrives", car, energy_kwh=60, stay_h=2))

    def currents_a(self, seconds):
        """Return the currents of the main fuse and of the garage's, by second and phase."""
        shown = [self.loop.tick(1) and self.plant.readings() for _ in range(seconds)]
        return (
            np.array([[each[line][point] for point in PHASE_CURRENTS] for each in shown])
            for line in ("grid", "garage")
        )


def test_chargers_fill_each_phase_of_the_tighter_fuse():
    run = Run(sun_kw=3)
    run.plug_in(*CHARGERS)
    main_a, garage_a = run.currents_a(40)
    assert garage_a[5:].max() <= GARAGE_A + 0.1
    assert main_a[5:].max() <= MAIN_A
    assert garage_a[-1, [0, 2]].min() > GARAGE_A - 3
    # PV on its phase lets this car take more than the fuse carries.
    assert run.plant.true_values()["cars.3"]["current_l1_a"] > GARAGE_A + 5

    run.plant.set_fault(Fault("load_step", "oven", kw=5))
    main_a, garage_a = run.currents_a(40)
    assert main_a[5:].max() <= MAIN_A + 0.1
    assert main_a[-1, 0] > MAIN_A - 3
    assert GARAGE_A - 3 < garage_a[-1, 2] <= GARAGE_A + 0.1
    assert np.ptp(garage_a[15:], axis=0).max() < 1


def test_pv_on_one_phase_is_held_to_its_fuse_until_a_car_takes_the_rest():
    run = Run(sun_kw=9)
    _, garage_a = run.currents_a(30)
    # Feeding in raises the voltage, so the first cut is too small, and the next two make up for it.
    assert garage_a.min() >= -1.06 * GARAGE_A
    assert garage_a[2:].min() >= -1.01 * GARAGE_A
    assert -GARAGE_A - 0.05 <= garage_a[4:, 1].min() <= garage_a[-1, 1] < -GARAGE_A + 3

    run.plug_in("cars.3")
    _, garage_a = run.currents_a(30)
    assert abs(garage_a).max() <= GARAGE_A + 0.1
    assert run.plant.true_values()["roof"]["power_kw"] > 8.9

    run.plant.set_fault(Fault("car_leaves", "cars.3"))
    _, garage_a = run.currents_a(30)
    assert garage_a.min() >= -1.06 * GARAGE_A
    assert garage_a[4:].min() >= -GARAGE_A - 0.05

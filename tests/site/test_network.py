"""Mistakes and doubts in how buses, circuits and assets are joined."""

import pickle
import warnings

import pytest

from controller.series.validation import Validation
from controller.site.errors import InputError
from controller.site.loading import SiteFile

SITE = """\
name: office
timezone: UTC
planning: {start: 2024-07-01, horizon_h: 2, step_min: 60}
buses:
  cold: {carrier: cold}
circuits:
  annex: {max_kw: 60}
  garage: {parent: annex, phase_max_a: 32}
assets:
  mains: {type: grid, import_max_kw: 200, import_price: 0.2}
  cooling: {type: load, bus: cold, demand_kw: 90}
  chiller: {type: converter, input: power, output: cold, efficiency: 4, max_kw: 100}
  cars: {type: ev_chargers, count: 1, max_kw: 11, circuit: garage}
"""
END = "circuit: garage}\n"
COLD = "  cold: {carrier: cold}\n"
METER = "{modbus: {host: 127.0.0.1}, profile: eastron-sdm630}"
PUMP = "  pump: {type: heat_pump, max_kw: 9, cop: %s}\n"
ENGINE = "  engine: {type: converter, input: heat, output: power, max_kw: 9, efficiency: %s}\n"
ROOM = "  room: {type: thermostat, max_kw: 2, capacity_kwh_per_k: 1, %s}\n"
STORE = "type: store, bus: cold, capacity_kwh: 9, charge_max_kw: 1, discharge_max_kw: 1"
CHILLER = "type: converter, input: power, output: cold, efficiency: 4, max_kw: 100"
CHAIN = "".join(f"  c{n}: {{parent: c{n + 1}}}\n" for n in range(10)) + "  c10: {}\n"


@pytest.fixture
def inspect(tmp_path):
    (tmp_path / "cop.csv").write_text(
        "time,cop\n2024-01-01 00:00,3\n2024-01-01 01:00,0\n2024-01-01 02:00,6\n"
    )

    def inspect(old=END, new=END):
        assert old in SITE
        (tmp_path / "site.yaml").write_text(SITE.replace(old, new))
        return Validation(SiteFile.read(tmp_path / "site.yaml"))

    return inspect


MISTAKES = [
    ("bus: cold", "bus: clod", 11, "cooling.bus: there is no bus 'clod'\n  did you mean 'cold'?"),
    ("max_kw: 100", "max_kw: 100,\n    by_products: {steam: 1}", 13, "by_products.steam: there is no bus"),
    ("circuit: garage", "circuit: garge", 13, "did you mean 'garage'?"),
    ("parent: annex", "parent: anex", 8, "did you mean 'annex'?"),
    ("annex: {", "annex: {parent: garage, ", 7, "cycle: 'annex' > 'garage' > 'annex'"),
    ("parent: annex", "parent: garage", 8, "cycle: 'garage' > 'garage'"),
    ("circuits:\n", "circuits:\n  grid: {}\n", 7, "holds all others"),
    ("circuits:\n", "circuits:\n  mains: {}\n", 7, "an asset has the same name"),
    ("circuits:\n", "circuits:\n  cars.1: {}\n", 7, "circuits.cars.1"),
    ("circuits:\n", "circuits:\n" + CHAIN, 7, "deeper than the limit of 10"),
    (COLD, COLD + "".join(f"  b{n}: {{carrier: gas}}\n" for n in range(32)), 4, "limit of 32"),
    ("demand_kw: 90", "demand_kw: 90, circuit: annex", 11, "remove circuit"),
    ("demand_kw: 90", "demand_kw: 90, on_phases: [l1]", 11, "remove on_phases"),
    ("price: 0.2", "price: 0.2, circuit: annex", 10, "lies in none"),
    *(
        (COLD, f"{COLD}  {name}: {{carrier: gas}}\n", 6, f"would be {name}_kw")
        for name in ("demand", "shifted", "setpoint", "excess_cold", "bid_1", "planned", "natural", "max")
    ),
    (COLD, COLD + "  low temp: {carrier: heat}\n", 6, "cannot name a bus"),
    (COLD, COLD + "  heat: {carrier: cold}\n", 6, "always carries heat"),
    (END, END + PUMP % "3, heat_bus: power", 14, "both on power"),
    ("output: cold", "output: heat", 11, "nothing feeds the bus cold"),
    ("max_kw: 100", "max_kw: 100, grid_forming: true", 12, "cannot hold an island"),
    ("max_kw: 100", "max_kw: 100, reverse: {max_kw: 1, efficiency: 0.3}", 12, "through chiller makes"),
    ("max_kw: 100", "max_kw: 100, by_products: {power: 0.3}", 12, "from nothing"),
    (END, END + PUMP % 3 + ENGINE % 0.4, 14, "through pump, engine makes"),
    (END, END + PUMP % "[3, 6]" + ENGINE % 0.2, 14, "loop through pump, engine"),
    (END, END + PUMP % "{file: cop.csv}" + ENGINE % 0.2, 14, "the loop through pump, engine"),
    ("efficiency: 4", "efficiency: [4, 0]", 12, "efficiency: 0 is too small"),
    ("efficiency: 4", "efficiency: {file: cop.csv}", 12, "above 0 for all times"),
    (END, END + ROOM % "min_c: 18, max_c: 22, cop: 0", 14, "cop: 0 is too small"),
    (
        END,
        END + ROOM % "min_c: {daily: {0:00: 16, 7:00: 21}}, max_c: {daily: {0:00: 19, 8:00: 23}}",
        14,
        "07:00",
    ),
    ("type: converter", "type: chiller", 12, "describe it as `type: converter`"),
    ("type: converter", "type: Absorption chiller", 12, "`type: converter`"),
    ("count: 1", "count: 1, counts: 2", 13, "'count' is already there"),
    ("annex: {", "annex: {device: {modbus: {host: a}, profile: keba-p30}, ", 7, "cannot drive a circuit"),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), MISTAKES, ids=[each[3] for each in MISTAKES])
def test_a_mistake_is_named_once_with_its_line(inspect, old, new, line, words):
    with pytest.raises(InputError) as caught:
        inspect(old, new)
    assert words in str(caught.value)
    assert (caught.value.line, str(caught.value).count("site.yaml")) == (line, 1)
    assert caught.value.remedy


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        (COLD, COLD + "  dc: {carrier: power}\n", 6, "no asset is on this bus"),
        ("circuit: garage", "circuit: annex", 8, "no asset is in this circuit"),
        ("{max_kw: 60}", "{}", 7, "limits nothing"),
        (END, END + "  flats: {type: heat_load, demand_kw: 5}\n", 14, "nothing feeds the bus heat"),
        (CHILLER, STORE, 11, "only a store feeds the bus cold"),
        (END, END + ENGINE % 0.1, 14, "it can never run"),
        (END, END + PUMP % 0, 14, "0 is too small"),
    ],
)
def test_a_doubt_is_a_warning(inspect, old, new, line, words):
    (warning,) = inspect(old, new).warnings
    assert (warning.line, words in warning.cause) == (line, True)


@pytest.mark.parametrize(
    "more",
    [
        "",
        PUMP % 5 + ENGINE % 0.2,
        PUMP % "[6, 3]" + ENGINE % "[0.1, 0.3]",
        f"  recovering: {{{CHILLER}, by_products: {{heat: 1.25}}}}\n" + ENGINE % 0.1,
        ROOM % "min_c: [60, 70], max_c: [65, 80], draw_kw: -1",
    ],
)
def test_what_is_physical_passes_without_a_word(inspect, more):
    assert inspect(END, END + more).warnings == []


def test_the_shared_sites_pass_without_a_word(shared):
    found = [Validation(SiteFile.read(file)).warnings for file in shared.glob("cases/buses/*.yaml")]
    assert found and not any(found)


def test_the_grid_assets_name_means_the_root(inspect):
    assert inspect("annex: {", "annex: {parent: mains, ").site.circuits["annex"].parent == "grid"
    assert inspect("circuit: garage", "circuit: mains").site.assets["cars"].circuit == "grid"


@pytest.mark.parametrize(("own", "safe_a"), [("", 10), (", voltage_v: 240", 5)])
def test_a_car_park_has_the_grids_voltage(inspect, own, safe_a):
    charger = "devices: [{modbus: {host: a}, profile: alfen-eve}]"
    park = f"  van: {{type: ev_chargers, count: 1, max_kw: 11, safe: {{limit_kw: 3.6}}, {charger}{own}}}\n"
    van = inspect("0.2}\n", "0.2, voltage_v: 120}\n" + park).site.assets["van"]
    assert (van.safe_a, van.devices[0].safe_a) == pytest.approx((safe_a, safe_a if safe_a >= 6 else 0))


def test_a_circuits_meter_is_a_device_that_planning_does_without(inspect, tmp_path):
    assert "current_l2_a" in inspect("annex: {", f"annex: {{device: {METER}, ").site.devices["annex"].readable
    assert SiteFile.read(tmp_path / "site.yaml").without_devices().site().devices == {}


def test_a_site_can_be_dumped_and_pickled(inspect):
    site = inspect("efficiency: 4", "efficiency: [4, 5]").site
    with warnings.catch_warnings(action="error"):
        assert site.model_dump(mode="json")["assets"]["chiller"]["efficiency"] == {"value": [4, 5]}
    assert pickle.loads(pickle.dumps(site)) == site

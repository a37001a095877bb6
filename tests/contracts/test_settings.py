"""Bad values of the keys of contracts get file, line, cause and remedy."""

import pytest

from controller.site.errors import InputError
from controller.site.loading import load_site
from controller.site.warnings import warnings_of

SITE = """name: t
timezone: UTC
buses: {dc: {carrier: power}}
assets:
  grid: {type: grid, import_max_kw: 50, import_price: 0.3}
  cars: {type: ev_chargers, count: 2, max_kw: 11}
  roof: {type: pv, rated_kw: 9, bus: dc}
"""
BATTERY = "  it: {type: battery, capacity_kwh: 9, charge_max_kw: 5, discharge_max_kw: 5,\n    %s}"
UNIT = "  it: {type: generator, min_kw: 10, max_kw: 100,\n    %s}"
SIGNAL = "signals:\n  dso: {%s}"
DEVICE = "device: {modbus: {host: 127.0.0.1}, points: {%s: {address: 0}}}"


def loaded(tmp_path, text):
    (tmp_path / "site.yaml").write_text(SITE + text)
    return load_site(tmp_path / "site.yaml")


@pytest.mark.parametrize(
    ("text", "cause", "remedy"),
    [
        (BATTERY % "max_soc: 0.9, backup_soc: 0.95", "above max_soc (0.9)", "lower backup_soc"),
        (BATTERY % "bus: heat, may_export: false", "holds heat", "remove may_export"),
        (UNIT % "available: -1", "below zero", "give 1"),
        (UNIT % "bonus: {exprt: 0.1}", "exprt", "export"),
        (UNIT.replace("generator", "boiler") % "bonus: {export: 0.1}", "only power", "own_use"),
        (UNIT % "yearly_budget: {running_h: 9, full_load_h: 9}", "one way", "give one of"),
        (UNIT % "yearly_budget: {running_h: 9000}", "9000", "8784"),
        (UNIT % "initial: {budget_spent_h: 5}", "no budget", "add yearly_budget"),
        (UNIT % "fuel_table: {unit: l, per_h: [[100, 28], [50, 16]]}", "50 kW follows", "rising"),
        (UNIT % "fuel_table: {unit: l, per_h: [[50, 0.32], [100, 0.28]]}", "burn less", "per hour"),
        (UNIT % "fuel_table: {unit: l, per_h: [[0.5, 16], [1, 28]]}", "ends at 1 kW", "in kW"),
        (UNIT % "fuel_table: {unit: l, per_h: [[50, 5], [100, 28]]}", "below zero", "add a row"),
        (UNIT % "fuel_table: {unit: gal, per_h: [[50, 16], [100, 28]]}", "gal", "m3"),
        (UNIT % "fuel: {power: 3}, fuel_table: {unit: l, per_h: [[50, 16], [100, 28]]}", "both", "keep one"),
        (SIGNAL % "section_14a: true", "either a group or a circuit", "give one of"),
        (SIGNAL % "assets: [car], section_14a: true", "no asset 'car'", "'cars'"),
        (SIGNAL % "assets: [roof], section_14a: true", "not on the bus power", "converter"),
        (SIGNAL % "circuit: grid, section_14a: true", "household", "under assets"),
        (SIGNAL % "circuit: shed, steps: [{import_max_kw: 3}]", "no circuit 'shed'", "grid"),
        (SIGNAL % "assets: [cars]", "not said", "give steps"),
        (SIGNAL % "assets: [cars], steps: [{when: {contact_1: 1}}]", "limits nothing", "import_max_kw"),
        (SIGNAL % "assets: [cars], steps: [{when: {k1: 1}, import_max_kw: 3}]", "no contact", "contact_1"),
        (SIGNAL % "assets: [cars], steps: [{export_share: 0.6}]", "no rating", "rated_kw"),
        (SIGNAL % f"assets: [cars], section_14a: true, {DEVICE % 'contact_2'}", "needs contact_1", "points"),
        (SIGNAL % f"assets: [cars], section_14a: true, {DEVICE % 'limit_kw'}", "no point", "max_kw"),
        (SIGNAL % "assets: [cars], section_14a: true, when_silent: stop", "stop", "hold"),
        (SIGNAL.replace("dso", "cars") % "assets: [cars], section_14a: true", "same name", "rename"),
    ],
)
def test_a_bad_value_is_explained_at_its_line(tmp_path, text, cause, remedy):
    with pytest.raises(InputError) as raised:
        loaded(tmp_path, text)
    error = raised.value
    assert (error.file.name, error.line) == ("site.yaml", 9)
    assert cause in error.cause
    assert remedy in error.remedy


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BATTERY % "backup_soc: 0.5", "no asset can hold an island"),
        (BATTERY % "may_export: false" + "\n" + BATTERY.replace("it:", "free:") % "", "binds the whole site"),
        (UNIT % "rotation: sets", "no other unit"),
        (SIGNAL % "assets: [cars], section_14a: true", "nothing tells"),
    ],
)
def test_a_key_without_its_effect_earns_a_warning(tmp_path, text, cause):
    assert any(cause in found for _, found, _ in warnings_of(loaded(tmp_path, text)))

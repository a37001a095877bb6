import asyncio
import json
import re
import signal
import struct
import subprocess
from contextlib import ExitStack

import pytest

from controller.cli.read import Row
from controller.cli.trials import narrowed, plan_nudge
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from drivers.nudge import Aborted, Meter, Nudge, Response, fault_in, try_nudge
from tests.drivers.peers import RawModbus, device, fleet_of, until
from tests.support import EMSD, emsd, free_port, wait_for

WATTS = {"type": "int32", "scale": 0.001}
GRID = {"type": "grid", "import_max_kw": 100, "export_max_kw": 100, "import_price": 0.3}
BATTERY = {"type": "battery", "capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50}


def write_site(folder, **assets):
    (file := folder / "site.yaml").write_text(json.dumps({"name": "x", "timezone": "UTC", "assets": assets}))
    return file


class Bench(RawModbus):
    """A battery behind a grid meter, with a steady load of 20 kW. The battery takes watts, times `gain`."""

    def __init__(self, folder, gain=1, meter_sign=1):
        super().__init__({(1, 3): {}, (2, 3): {0: 800, 10: 0, 11: 0}}, fill=0)
        self.gain, self.meter_sign, self.state = gain, meter_sign, folder / "state"
        points = {"soc": {"address": 0, "scale": 0.001}, "power_kw": {"address": 2, **WATTS}}
        points["setpoint_kw"] = {"address": 10, **WATTS}
        self.site = write_site(
            folder,
            grid=GRID | {"device": {"modbus": self.at(1), "points": {"power_kw": {"address": 0, **WATTS}}}},
            battery=BATTERY | {"device": {"modbus": self.at(2), "points": points}},
        )

    @property
    def setpoint_w(self):
        return struct.unpack(">i", struct.pack(">HH", self.words[2, 3][10], self.words[2, 3][11]))[0]

    def _answer(self, unit, request):
        power_w = self.gain * self.setpoint_w
        for at, address, watts in ((1, 0, self.meter_sign * (20_000 - power_w)), (2, 2, power_w)):
            self.words[at, 3].update(enumerate(struct.unpack(">HH", struct.pack(">i", watts)), address))
        return super()._answer(unit, request)

    async def nudge(self, *options, **how):
        options = ("--hold", 0.6, "--state-dir", self.state, *options)
        return await asyncio.to_thread(emsd, "nudge", self.site, "battery", *options, **how)


@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ({}, None),
        ({"gain": -1}, "the effect of setpoint_kw has the wrong sign"),
        ({"meter_sign": -1}, "grid meter"),
    ],
)
async def test_a_nudge_finds_a_wrong_sign_and_puts_the_device_back(tmp_path, wiring, words):
    async with Bench(tmp_path, **wiring) as bench:
        done = await bench.nudge("--json", input="y\n")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"], result["expected_kw"]) == (int(bool(words)), not words, 10)
    assert (words or "") in (result["fault"] or "")
    assert (result["kept"], bool(result["learned"])) == (not words, not words)
    assert [words for *_, words in bench.writes] == [[0, 0], [0, 10_000], [0, 0]]


async def test_a_consumer_that_draws_more_takes_that_from_the_bus():
    grid, load = {0: 20}, {0: 0}

    class Site(RawModbus):
        def _answer(self, unit, request):
            grid[0] = 20 + load[0]
            return super()._answer(unit, request)

    nudge = Nudge("it", {"shift_kw": 0}, {"shift_kw": 5}, -5, "demand_kw", {"shift_kw": 0})
    async with Site({(1, 3): grid, (2, 3): load}) as peer:
        meter = device(modbus=peer.at(1), points={"power_kw": {"address": 0}})
        it = device(modbus=peer.at(2), points={"demand_kw": {"address": 0}, "shift_kw": {"address": 0}})
        async with fleet_of(grid=meter, it=it) as manager:
            response = await try_nudge(manager, nudge, Meter("grid", -50, 50), 1, print)
    assert (response.device_kw, response.grid_kw) == pytest.approx((-5, -5), rel=0.3)


@pytest.mark.parametrize("answer", ["", "n\n"])
async def test_without_a_yes_nothing_is_written(tmp_path, answer):
    async with Bench(tmp_path) as bench:
        done = await bench.nudge(input=answer)
    assert (done.returncode, bench.writes, "Nothing was written" in done.stderr) == (1, [], True)


async def test_a_nudge_that_breaks_the_grid_limit_is_taken_back_at_once(tmp_path):
    async with Bench(tmp_path, gain=100) as bench:
        done = await bench.nudge("--yes")
    assert (done.returncode, "beyond its limit" in done.stderr, bench.setpoint_w) == (1, True, 0)


async def test_a_nudge_that_is_interrupted_puts_the_device_back(tmp_path):
    async with Bench(tmp_path) as bench:
        process = await asyncio.create_subprocess_exec(
            *EMSD, "nudge", bench.site, "battery", "--yes", "--hold", "2", "--state-dir", bench.state
        )
        await until(lambda: bench.setpoint_w)
        process.terminate()
        assert (await asyncio.wait_for(process.wait(), 60), bench.setpoint_w) == (1, 0)


@pytest.mark.parametrize(
    ("device_kw", "grid_kw", "noise_kw", "words"),
    [
        (9.6, 9.1, 0.5, None),
        (None, 10, 0, None),
        (-10, 10, 0, "power_kw of it has the wrong sign"),
        (10_000, 9.5, 0, "power_kw of it is 1000 times what it should be; divide its scale by 1000"),
        (0, 10, 0, "power_kw of it did not change"),
        (10, 0.01, 0, "grid meter is 0.001 times what it should be"),
        (10, 0.2, 0.3, "grid meter did not change"),
        (1, 1, 0.01, "setpoint_kw is 0.1 times what it should be; multiply its scale by 0.1"),
        (0, 0.1, 0.2, "did not respond"),
        (10, 10, 6, "moved too much"),
        (-10, 100, 0, "both the device and the meter"),
    ],
)
def test_the_odd_one_out_is_blamed(device_kw, grid_kw, noise_kw, words):
    nudge = Nudge("it", {"setpoint_kw": 0}, {"setpoint_kw": 10}, 10, "power_kw", None)
    fault = fault_in(Response(10, device_kw, grid_kw, noise_kw), nudge)
    assert fault is None if words is None else words in fault


def planned(asset, writes, grid_kw=20, **readings):
    def wired(*names):
        return {"mqtt": {"host": "127.0.0.1"}, "points": {name: {"topic": name} for name in names}}

    is_park = asset["type"] == "ev_chargers"
    wiring = {"devices": [wired(*writes, *readings)]} if is_park else {"device": wired(*writes, *readings)}
    assets = {"grid": GRID | {"device": wired("power_kw")}, "it": asset | wiring}
    name = "it.1" if is_park else "it"
    rows = [
        Row("grid", "power_kw", grid_kw, 0, ""),
        *(Row(name, p, value, 0, "") for p, value in readings.items()),
    ]
    nudge = plan_nudge(site_from_data({"name": "x", "timezone": "UTC", "assets": assets}), name, rows, None)
    return nudge.moved, nudge.expected_kw, nudge.final


PARK = {"type": "ev_chargers", "count": 1, "max_kw": 11}
GENERATOR = {"type": "generator", "min_kw": 20, "max_kw": 50}


def test_each_kind_of_asset_gets_a_small_move_that_it_can_make():
    assert planned(BATTERY, ["setpoint_kw"], soc=0.2) == ({"setpoint_kw": -10}, -10, {"setpoint_kw": 0})
    assert planned(BATTERY, ["setpoint_kw"], grid_kw=95, soc=0.9)[1] == 4
    assert planned({"type": "pv", "rated_kw": 50}, ["limit_kw"], power_kw=30)[:2] == ({"limit_kw": 20}, -10)
    assert planned({"type": "load"}, ["on"], demand_kw=3) == ({"on": 0}, 3, {"on": 1})
    assert planned(GENERATOR, ["setpoint_kw"], power_kw=50) == ({"setpoint_kw": 40}, -10, None)
    assert planned(PARK, ["limit_a"], plugged=1, charge_kw=0) == (
        {"limit_a": 6},
        pytest.approx(-4.14),
        {"limit_a": 0},
    )


@pytest.mark.parametrize(
    ("name", "words"), [("house", "has no device"), ("grd", "did you mean"), ("grid", "no setpoint")]
)
def test_what_cannot_be_nudged_is_named(name, words):
    grid = GRID | {"device": {"mqtt": {"host": "127.0.0.1"}, "points": {"power_kw": {"topic": "t"}}}}
    site = site_from_data(
        {"name": "x", "timezone": "UTC", "assets": {"grid": grid, "house": {"type": "load"}}}
    )
    with pytest.raises(InputError, match=words):
        narrowed(site, name)


@pytest.mark.parametrize(
    ("asset", "point", "state", "words"),
    [
        (BATTERY, "setpoint_kw", {"soc": 0.5, "grid_kw": 100}, "no room"),
        (BATTERY, "setpoint_kw", {"soc": 0.5, "remote": 0}, "local control"),
        (GENERATOR, "setpoint_kw", {"power_kw": 0}, "starts no engine"),
        (GENERATOR, "run", {"power_kw": 30}, "takes no power setpoint"),
        (PARK, "limit_a", {"plugged": 0, "charge_kw": 0}, "no car"),
    ],
)
def test_a_nudge_that_is_not_safe_or_would_tell_nothing_is_not_begun(asset, point, state, words):
    with pytest.raises(Aborted, match=words):
        planned(asset, [point], **state)


async def test_read_gives_null_and_a_reason_for_what_is_missing(tmp_path, broker):
    broker.publish("old", "7", retain=True)
    broker.publish("tank", "650", retain=True)
    tank = {"soc": {"topic": "tank", "on_change": True}}
    async with RawModbus({(1, 4): {52: 0xC643, 53: 0x5000}}, fill=0) as peer:
        site = write_site(
            tmp_path,
            grid=GRID | {"device": {"modbus": peer.at(), "profile": "eastron-sdm630"}},
            dead=BATTERY
            | {"device": {"modbus": peer.at(port=free_port()), "points": {"soc": {"address": 0}}}},
            tank=BATTERY | {"device": {"mqtt": broker.endpoint, "points": tank}},
            old={
                "type": "load",
                "device": {"mqtt": broker.endpoint, "points": {"demand_kw": {"topic": "old"}}},
            },
        )
        done = await asyncio.to_thread(emsd, "read", site, "--json", "--wait", 3)
    read = json.loads(done.stdout)
    assert (done.returncode, read.pop("grid")["power_kw"], peer.writes) == (0, -12.5, [])
    assert read == {"dead": {"soc": None}, "tank": {"soc": None}, "old": {"demand_kw": None}}
    assert all(
        words in done.stderr
        for words in ("Connection refused", "emsd simulate", "retained", "soc of 650 is impossible")
    )


def test_init_writes_a_site_that_can_be_simulated_and_watched_and_never_overwrites(tmp_path):
    assert emsd("init", "--timezone", "Europe/Lisbon", cwd=tmp_path).returncode == 0
    site = tmp_path / "site.yaml"
    text = site.read_text().replace("\n  # ", "\n  ").replace("\n  token", "\n  # token")
    ports = {"5020": free_port(), "1883": free_port()}
    site.write_text(re.sub("|".join(ports), lambda found: str(ports[found[0]]), text))
    assert "timezone: Europe/Lisbon" in text
    assert (emsd("init", site).returncode, "cars:" in site.read_text()) == (2, True)
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        simulator = start(*EMSD, "simulate", site, "--broker")
        # A script's background job starts like this, with SIGINT ignored.
        deaf = ("sh", "-c", 'trap "" INT; exec "$@"', "sh")
        out = tmp_path / "out"
        watcher = start(*deaf, *EMSD, "read", site, "--watch", stdout=stack.enter_context(out.open("w")))
        wait_for(lambda: out.read_text().count(" 0.55 ") >= 2, timeout_s=120)
        watcher.send_signal(signal.SIGINT)
        simulator.terminate()
        assert (watcher.wait(60), simulator.wait(60)) == (0, 0)

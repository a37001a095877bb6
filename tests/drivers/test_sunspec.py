import asyncio
import json
import math
import struct
from importlib.resources import files
from types import SimpleNamespace

import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.cli.main import main
from controller.site.loading import load_site
from drivers.modbus.scan import scan
from drivers.modbus.settings import ModbusEndpoint
from drivers.profile_loader import load_profile, profile_files
from tests.drivers.peers import Clock, RawModbus, device, fleet_of, polled, sent, simulated, until, values
from tests.support import free_port

FORMATS = {"int16": ">h", "sunssf": ">h", "int32": ">i", "float32": ">f"}
UNFILLED = {"int16": -0x8000, "sunssf": -0x8000, "int32": -(2**31), "float32": math.nan, "acc32": 0}


def definition(model_id):
    """The standard's points by name, each with its offset. Those of the first repeated block follow."""
    model = json.loads((files("sunspec2") / f"models/json/model_{model_id}.json").read_bytes())["group"]
    points, offset = {}, 0
    for point in model["points"]:
        points[point["name"]] = point | {"offset": offset}
        offset += point["size"]
    for point in model["groups"][0]["points"] if model_id in (160, 714) else ():
        points[f"1.{point['name']}"] = point | {"offset": offset}
        offset += point["size"]
    return points


def chain(*models, base=40000, maker="Acme"):
    """Words for the models, each an id with values by the standard's names. The rest is not implemented."""
    data = b"SunS"
    for model_id, given in ((1, {"Mn": maker}), *models):
        points = definition(model_id)
        block = {name[2:]: point for name, point in points.items() if name.startswith("1.")}
        for number in range(2, given.get("N", given.get("NPrt", 0)) + 1):
            points |= {f"{number}.{name}": point for name, point in block.items()}
        given = given | {"ID": model_id, "L": sum(point["size"] for point in points.values()) - 2}
        for name, point in points.items():
            size, kind = 2 * point["size"], point["type"]
            value = given.get(name, "" if kind == "string" else UNFILLED.get(kind, 256**size - 1))
            if kind == "string":
                data += value.encode().ljust(size, b"\0")
            else:
                data += struct.pack(FORMATS[kind], value) if kind in FORMATS else value.to_bytes(size)
    data += b"\xff\xff\0\0"
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), base))


def by_name(peer, model_id):
    """The writes so far, by the standard's names."""
    words, address = peer.words[1, 3], 40002
    while words[address] != model_id:
        address += 2 + words[address + 1]
    names = {address + point["offset"]: name for name, point in definition(model_id).items()}
    writes, peer.writes = peer.writes, []
    return [(names[start], *written) for _, _, start, written in writes]


@pytest.mark.parametrize("kind", ["inverter", "meter", "battery"])
def test_every_offset_type_and_scale_factor_is_the_standards(kind):
    for model in load_profile(profile_files()[f"sunspec-{kind}"], {}).sunspec:
        places = [place for point in model.points.values() for place in point.write or [point]]
        places = [place for place in places if place.is_placed]
        for model_id in model.ids:
            points = definition(model_id)
            for place in (*places, *model.release):
                point = next(each for each in points.values() if each["offset"] == place.address)
                kind = (
                    point["type"].replace("enum", "uint").replace("bitfield", "uint").replace("acc", "uint")
                )
                assert place.type == kind or model.manufacturer in ("KOSTAL", "TQ-Systems")
                if getattr(place, "value", None) is None:
                    assert place.scale_factor == points.get(point.get("sf"), {}).get("offset")


def dump(shared, name):
    words = json.loads((shared / f"devices/{name}.json").read_text())["holding"]
    return {int(address): word for address, word in words.items()}


@pytest.mark.parametrize("fill", [0, 0xFFFF, None], ids=["zeros", "ones", "refused"])
@pytest.mark.parametrize(
    ("name", "maker", "expected"),
    [
        ("sma-sunny-boy-3.6", "SMA", [("inverter", 0.97, 49.99)]),
        ("solaredge-se17k", "SolarEdge", [("inverter", 0.865, 49.98)]),
        ("kaco-blueplanet-8.6-tl3", "KACO new energy", [("inverter", 4.14, 50.01)]),
        (
            "solaredge-se10000h-meter-sparse",
            "SolarEdge",
            [("inverter", 9.49, 50.037), ("meter", -5.279, 50.02)],
        ),
    ],
)
async def test_real_dumps_read_right(shared, name, maker, expected, fill):
    async with RawModbus({(1, 3): dump(shared, name)}, fill=fill) as peer:
        found = await scan(ModbusEndpoint(**peer.at()))
    assert {each.manufacturer for each in found} == {maker}
    assert [(each.kind, each.values["power_kw"], each.values["frequency_hz"]) for each in found] == [
        (kind, approx(power_kw), approx(hertz, abs=0.01)) for kind, power_kw, hertz in expected
    ]
    assert peer.writes == []


async def test_an_sma_gets_no_timer_and_its_switch_is_not_rewritten(shared):
    async with RawModbus({(1, 3): dump(shared, "sma-sunny-boy-3.6")}) as peer:
        async with fleet_of(it=device("pv", modbus=peer.at(), profile="sunspec")) as manager:
            await polled(manager, "it")
            await sent(manager, "it", limit_kw=1.84)
            await sent(manager, "it", limit_kw=math.inf)
        assert by_name(peer, 123) == [("WMaxLimPct", 5000), ("WMaxLimPct", 10000)]


INVERTER = (103, {"W": 1234, "W_SF": 1, "St": 4})
RATED = (120, {"WRtg": 2000, "WRtg_SF": 1})
METER = (203, {"W": -750, "W_SF": 1})


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (chain(INVERTER, base=0), [("inverter", 12.34)]),
        (
            chain((111, {"W": 2500.5}), (213, {"W": 300.0}), base=50000),
            [("inverter", 2.5005), ("meter", 0.3)],
        ),
        (chain((103, {}), (113, {"W": 900.0})), [("inverter", 0.9)]),
        (chain((103, {"W": 5, "W_SF": 99})), [("inverter", None)]),
        (chain(METER, (213, {"W": -7500.0}), maker="Fronius"), [("meter", -7.5)]),
        (
            chain(
                INVERTER,
                (1, {"Mn": "WattNode"}),
                METER,
                (1, {}),
                (201, {"W": 1, "W_SF": 3}),
                maker="SolarEdge ",
            ),
            [("inverter", 12.34), ("meter", 7.5), ("meter", -1)],
        ),
        (
            chain(INVERTER, (124, {"ChaState": 55, "ChaState_SF": 0})),
            [("inverter", 12.34), ("battery", None)],
        ),
        (chain((802, {"SoC": 55, "SoC_SF": 0, "W": -20, "W_SF": 2})), [("battery", -2)]),
        (chain((701, {"W": 30, "W_SF": 2}), (713, {"SoC": 551, "Pct_SF": -1})), [("battery", 3)]),
        (chain((701, {"W": 30, "W_SF": 2})), [("inverter", 3)]),
        (chain(METER, maker="WattNode"), [("meter", 7.5)]),
        (chain(INVERTER) | {40071: 10}, []),
        (chain(METER, INVERTER) | {40178: 65000}, [("meter", -7.5)]),
        ({40000: 1, 40001: 2}, []),
    ],
)
async def test_what_a_scan_finds(words, expected):
    async with RawModbus({(126, 3): words}) as peer:
        found = await scan(ModbusEndpoint(**peer.at()))
    assert [(each.kind, each.values.get("power_kw")) for each in found] == [
        (k, approx(p)) for k, p in expected
    ]


STORAGE = (124, {"WChaMax": 100, "WChaMax_SF": 2, "ChaState": 50, "ChaState_SF": 0, "InOutWRte_SF": -2})
DER = [
    (701, {"W": 1, "W_SF": 0}),
    (702, {"WMaxRtg": 20000, "W_SF": 0}),
    (704, {"WMaxLimPct_SF": -1, "WSet_SF": 1}),
]


@pytest.mark.parametrize(
    ("asset_type", "models", "model_id", "script"),
    [
        (
            "pv",
            [INVERTER, RATED, (123, {"WMaxLimPct_SF": -1})],
            123,
            [
                (5, [("WMaxLimPct_RvrtTms", 60), ("WMaxLimPct", 250), ("WMaxLim_Ena", 1)]),
                (99, [("WMaxLimPct", 1000), ("WMaxLim_Ena", 1)]),
                (math.inf, [("WMaxLimPct", 1000), ("WMaxLim_Ena", 0)]),
            ],
        ),
        (
            "pv",
            DER,
            704,
            [
                (
                    5,
                    [
                        ("WMaxLimPctEnaRvrt", 0),
                        ("WMaxLimPctRvrtTms", 0, 60),
                        ("WMaxLimPct", 250),
                        ("WMaxLimPctEna", 1),
                    ],
                )
            ],
        ),
        (
            "battery",
            [STORAGE],
            124,
            [
                (3, [("InOutWRte_RvrtTms", 60), ("OutWRte", 3000, 65536 - 3000), ("StorCtl_Mod", 3)]),
                (-50, [("ChaGriSet", 1), ("OutWRte", 65536 - 10000, 10000), ("StorCtl_Mod", 3)]),
                (None, [("StorCtl_Mod", 0)]),
            ],
        ),
        (
            "battery",
            [(124, {}), *DER, (713, {"SoC": 50, "Pct_SF": 0})],
            704,
            [
                (
                    -3,
                    [
                        *(("WSetMod", 1), ("WSetRvrt", 0, 0), ("WSetEnaRvrt", 0), ("WSetRvrtTms", 0, 60)),
                        *(("WSet", 0xFFFF, 65536 - 300), ("WSetEna", 1)),
                    ],
                ),
                (None, [("WSetEna", 0)]),
            ],
        ),
    ],
)
async def test_control_writes_timer_then_value_then_switch(asset_type, models, model_id, script):
    async with (
        RawModbus({(1, 3): chain(*models)}) as peer,
        fleet_of(it=device(asset_type, modbus=peer.at(), profile="sunspec")) as manager,
    ):
        await polled(manager, "it")
        for value, expected in script:
            manager.release("it") if value is None else manager.command(
                "it", {"limit_kw": value, "setpoint_kw": value}
            )
            await manager.flush(30)
            assert by_name(peer, model_id) == expected


@pytest.mark.parametrize(
    ("models", "problem"),
    [
        ([INVERTER], "cannot write limit_kw: the device has no limit_kw"),
        ([INVERTER, (123, {"WMaxLimPct_SF": 0})], "cannot write limit_kw: it has not reported rated_kw"),
        ([INVERTER, (120, {"WRtg": 0, "WRtg_SF": 0}), (123, {"WMaxLimPct_SF": 0})], "not reported rated_kw"),
        ([INVERTER, RATED, (123, {})], "has not reported the scale factor"),
        ([METER], "none of its SunSpec models (1, 203) describes"),
    ],
)
async def test_nothing_is_written_on_a_guess(models, problem):
    async with (
        RawModbus({(1, 3): chain(*models)}) as peer,
        fleet_of(it=device("pv", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        await polled(manager, "it")
        await sent(manager, "it", limit_kw=1)
        assert (problem in manager.problems()["it"], peer.writes) == (True, [])


async def test_models_that_have_moved_are_found_again_before_anything_is_written():
    limit = (123, {"WMaxLimPct_SF": 0})
    peer = RawModbus({(1, 3): chain(INVERTER, RATED, limit)})
    async with fleet_of(it=device("pv", modbus=peer.at(), profile="sunspec")) as manager:
        async with peer:
            await polled(manager, "it")
        await until(manager.problems, lambda: manager.refresh(1))
        peer.words[1, 3] = chain((113, {"W": 700.0}), RATED, limit)
        async with peer:
            await until(
                lambda: values(manager, "it")["power_kw"] == approx(0.7), lambda: sent_and_polled(manager)
            )
            await sent(manager, "it", limit_kw=2)
        assert set(by_name(peer, 123)) == {("WMaxLimPct_RvrtTms", 60), ("WMaxLimPct", 10), ("WMaxLim_Ena", 1)}


async def sent_and_polled(manager):
    await sent(manager, "it", limit_kw=2)
    await polled(manager, "it")


async def test_pysunspec2_reads_the_simulator():
    port = free_port()
    at = {"host": "127.0.0.1", "port": port}
    devices = {kind: device(kind, modbus=at, profile="sunspec") for kind in ("pv", "grid", "battery")}

    def walk():
        client = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port, timeout=20)
        client.scan()
        client.close()
        return (
            client.models[103][0].W.cvalue,
            client.models[203][0].W.cvalue,
            client.models[124][0].ChaState.cvalue,
        )

    async with simulated(**devices) as servers:
        for name, state in {
            "pv": {"power_kw": 250},
            "grid": {"power_kw": -1.5},
            "battery": {"soc": 0.42},
        }.items():
            servers.update(name, state)
        assert await asyncio.to_thread(walk) == approx((250_000, -1500, 42))


@pytest.fixture
def emsd(monkeypatch, capsys):
    """Runs a command in this process, which saves starting Python."""
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["emsd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        (out, err), code = capsys.readouterr(), ended.value.code
        is_message = isinstance(code, str)
        return SimpleNamespace(
            stdout=out, stderr=err + code if is_message else err, returncode=1 if is_message else code
        )

    return run


async def test_the_command_prints_json_or_a_site_that_loads(tmp_path, emsd):
    words = chain(INVERTER, RATED, METER, (203, {"W": 2, "W_SF": 3}), STORAGE, maker='A: "b"\n#')
    async with RawModbus({(7, 3): words}) as peer:
        address = f"127.0.0.1:{peer.port}"
        as_json = await asyncio.to_thread(emsd, "scan", address, "--unit", 7, "--json")
        as_yaml = await asyncio.to_thread(emsd, "scan", address, "--unit", 7)
        (tmp_path / "site.yaml").write_text("name: x\ntimezone: UTC\n" + as_yaml.stdout)
        read = await asyncio.to_thread(emsd, "read", tmp_path / "site.yaml", "--json")
    first = json.loads(as_json.stdout)["devices"][0]
    assert (first["kind"], first["manufacturer"], first["power_kw"]) == ("inverter", 'A: "b"#', 12.34)
    assert load_site(tmp_path / "site.yaml").assets["pv"].rated_kw == 20
    read = json.loads(read.stdout)
    assert (read["grid"]["power_kw"], read["load2"]["demand_kw"], read["battery"]["soc"]) == (-7.5, 2, 0.5)


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("127.0.0.1:{}", 1, "Connection refused"),
        ("127.0.0.1:x", 2, "HOST:PORT"),
        ("127.0.0.0/24", 2, "one address"),
    ],
)
def test_a_scan_that_cannot_start_says_why(address, status, words, emsd):
    done = emsd("scan", address.format(free_port()), "--json")
    assert (done.returncode, done.stdout, words in done.stderr, "Traceback" in done.stderr) == (
        status,
        "",
        True,
        False,
    )


async def test_an_inverter_found_asleep_is_read_from_the_model_that_it_fills_by_day():
    clock, night, day = Clock(), chain((103, {}), (113, {})), chain((103, {}), (113, {"W": 700.0}))
    async with (
        RawModbus({(1, 3): night}) as peer,
        fleet_of(clock, it=device("pv", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        assert await polled(manager, "it") == {}
        peer.words[1, 3] = day
        clock.now_s += 301
        assert await polled(manager, "it") == approx({"power_kw": 0.7})


async def test_a_limit_that_was_not_found_is_looked_for_again():
    clock = Clock()
    async with (
        RawModbus({(1, 3): chain(INVERTER, RATED)}) as peer,
        fleet_of(clock, it=device("pv", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        await polled(manager, "it")
        peer.words[1, 3] = chain(INVERTER, RATED, (123, {"WMaxLimPct_SF": 0}))
        clock.now_s += 301
        await polled(manager, "it")
        await sent(manager, "it", limit_kw=2)
        assert ("WMaxLimPct", 10) in by_name(peer, 123)


async def test_a_makers_sign_is_turned_even_if_it_takes_only_short_reads():
    async with (
        RawModbus({(1, 3): chain(METER, maker="SolarEdge")}) as peer,
        fleet_of(it=device("grid", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        peer.max_registers = 8
        assert await polled(manager, "it") == {"power_kw": 7.5}


async def test_one_lost_reply_does_not_end_the_chain():
    lost = []

    async def lose_the_meters_header(frame):
        if frame[9:11] == (203).to_bytes(2) and not lost:
            return lost.append(frame)
        return frame

    async with RawModbus({(1, 3): chain(INVERTER, METER)}) as peer:
        peer.mischief[1] = lose_the_meters_header
        found = await scan(ModbusEndpoint(**peer.at(1, timeout_s=1)))
    assert ([each.kind for each in found], len(lost)) == (["inverter", "meter"], 1)


async def test_a_site_can_add_the_heartbeat_of_model_802():
    clock, words = Clock(), chain((802, {"SoC": 55, "SoC_SF": 0}), STORAGE)
    keys = {"profile": "sunspec", "repeat_s": 1, "watchdog": [{"address": 40089, "value": "counter"}]}
    async with (
        RawModbus({(1, 3): words}) as peer,
        fleet_of(clock, it=device("battery", modbus=peer.at(), **keys)) as manager,
    ):
        for _ in range(3):
            clock.now_s += 1
            await polled(manager, "it")
            await sent(manager, "it", setpoint_kw=1)
    peer.writes = [write for write in peer.writes if write[2] == 40089]
    assert by_name(peer, 802) == [("CtrlHb", 1), ("CtrlHb", 2), ("CtrlHb", 3)]


@pytest.mark.parametrize("maker", ["KOSTAL", "TQ-Systems GmbH"])
@pytest.mark.parametrize("exported", [1_234_000, 2**32 - 1_234_000])
async def test_signed_counters_count_by_their_size(maker, exported):
    words = chain((203, METER[1] | {"TotWhExp": exported, "TotWh_SF": 0}), maker=maker)
    async with (
        RawModbus({(1, 3): words}) as peer,
        fleet_of(it=device("grid", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        assert await polled(manager, "it") == {"power_kw": -7.5, "export_kwh": 1234}


def output(watts):
    return 103, {"W": watts, "W_SF": 0}


def inputs(**watts):
    blocks = {f"{n}.IDStr": name for n, name in enumerate(watts, 1)}
    return 160, blocks | {f"{n}.DCW": w for n, w in enumerate(watts.values(), 1)} | {
        "N": len(watts),
        "DCW_SF": 0,
    }


def storage(**more):
    return 124, STORAGE[1] | more


PORTS = {"NPrt": 2, "DCW_SF": 0, "1.PrtTyp": 1, "1.DCW": 999, "2.PrtTyp": 0, "2.DCW": 3000}
NOT_IMPLEMENTED = 0xFFFF


@pytest.mark.parametrize(
    ("models", "pv_kw", "battery_kw"),
    [
        ([output(4000), inputs(A=0, B=0, StCha=0, StDisCha=4000), STORAGE], 0, 4),
        ([output(900), inputs(A=1000, B=2000, C=3000, StCha=5000, StDisCha=0), STORAGE], 6, -5),
        ([output(4000), inputs(A=NOT_IMPLEMENTED, StCha=0, StDisCha=4000), STORAGE], 0, 4),
        ([output(4000), inputs(PV1=1000, MPPT2=500), STORAGE], 1.5, 2.5),
        ([output(4000), inputs(A=0, B=4000), STORAGE], None, None),
        ([output(1000), (802, {"SoC": 5, "SoC_SF": 0, "W": -2000, "W_SF": 0})], 3, -2),
        ([(701, {"W": 1000, "W_SF": 0}), (713, {"SoC": 5, "Pct_SF": 0}), (714, PORTS)], 3, -2),
        ([output(4000), storage(StorCtl_Mod=3, OutWRte=3000, InWRte=-3000)], 1, None),
        ([output(4000), storage(ChaSt=5)], 4, None),
        ([output(4000), storage(StorCtl_Mod=0, ChaSt=3, OutWRte=10000, InWRte=10000)], None, None),
        ([output(4000), inputs(A=4200), (1, {}), STORAGE], 4, None),
    ],
)
async def test_a_hybrids_battery_is_not_read_as_pv(models, pv_kw, battery_kw):
    async with RawModbus({(1, 3): chain(*models)}) as peer:
        parts = {kind: device(kind, modbus=peer.at(), profile="sunspec-hybrid") for kind in ("pv", "battery")}
        async with fleet_of(**parts) as manager:
            powers = [(await polled(manager, kind)).get("power_kw") for kind in parts]
    assert powers == [approx(pv_kw), approx(battery_kw)]


async def test_a_battery_that_wakes_up_later_is_taken_out_of_the_pv():
    words = {(1, 3): chain(output(4000), inputs(PV=1000), (124, {}))}
    async with (
        RawModbus(words) as peer,
        fleet_of(it=device("pv", modbus=peer.at(), profile="sunspec")) as manager,
    ):
        assert (await polled(manager, "it"))["power_kw"] == 4
        words[1, 3] = chain(output(4000), inputs(PV=1000), STORAGE)
        await polled(manager, "it")
        assert (await polled(manager, "it"))["power_kw"] == 1


async def test_a_hybrids_pv_limit_allows_for_what_the_battery_takes():
    models = output(1000), RATED, (123, {"WMaxLimPct_SF": 0}), inputs(A=6000, StCha=5000, StDisCha=0), STORAGE
    async with RawModbus({(1, 3): chain(*models)}) as peer:
        async with fleet_of(it=device("pv", modbus=peer.at(), profile="sunspec")) as manager:
            await polled(manager, "it")
            await sent(manager, "it", limit_kw=7)
        assert ("WMaxLimPct", 10) in by_name(peer, 123)

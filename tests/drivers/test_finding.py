"""Knowing a device by its identity registers, and replaying what a real one said."""

import asyncio
import json

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.site.loading import load_site
from drivers.dumps import read_dump
from drivers.modbus.identify import known_profiles
from drivers.modbus.scan import survey
from drivers.modbus.settings import ModbusEndpoint
from drivers.simulators.servers import DeviceServers
from tests.drivers.peers import RawModbus, device, fleet_of, polled, spread
from tests.drivers.test_sunspec import INVERTER, chain
from tests.support import free_port

BOX = """
{description: Acme SunBox, source: y, tested_on_hardware: false, kind: hybrid, protocol: modbus, unit: 77,
 identity: [{address: 900, type: string, length: 2, starts_with: [ACM]},
            {address: 7, table: input, one_of: [3]}],
 parts: {grid: {points: {power_kw: {address: 0}}}, battery: {points: {soc: {address: 1, scale: 0.01}}}}}
"""


async def run(*arguments):
    return await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)))


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)


async def test_a_scan_knows_a_device_by_its_identity_and_only_reads(tmp_path, monkeypatch):
    (tmp_path / "profiles").mkdir()
    (file := tmp_path / "profiles/acme-sunbox.yaml").write_text(BOX)
    monkeypatch.setattr("drivers.modbus.identify.profile_files", lambda _: {file.stem: file})
    words = {(77, 3): spread({0: [5, 40], 900: [0x4163, 0x6D65]}), (77, 4): {7: 3}}
    async with RawModbus(words) as peer:
        as_json, as_yaml = [await run("scan", f"127.0.0.1:{peer.port}", *more) for more in (["--json"], [])]
        words[77, 4][7] = 4
        assert await survey(ModbusEndpoint(**peer.at())) == ([], [])
    found = json.loads(as_json.stdout)
    assert [(it["kind"], it["power_kw"], it["soc"]) for it in found["devices"]] == [
        ("meter", 5, None),
        ("battery", None, 0.4),
    ]
    assert (found["profiles"], peer.writes) == (["acme-sunbox"], [])
    (tmp_path / "site.yaml").write_text("name: x\ntimezone: UTC\n" + as_yaml.stdout)
    battery = load_site(tmp_path / "site.yaml").devices["battery"]
    assert (battery.unit, battery.readable) == (77, {"soc"})


@pytest.mark.parametrize("raw", [0, 0xFFFF])
def test_no_shipped_identity_fits_empty_registers(raw):
    for name, profile in known_profiles().items():
        assert not all(mark.fits("" if mark.type == "string" else raw) for mark in profile.identity), name


async def test_a_recorded_device_reads_the_same_from_the_simulator(tmp_path):
    words = {(1, 3): chain(INVERTER), (2, 4): {0: 7}}
    async with RawModbus(words) as peer:
        points = {"fault": {"address": 0, "table": "input", "unit": 2}, "remote": {"address": 5}}
        keys = {"profile": "sunspec", "points": points}
        roof = {"type": "pv", "rated_kw": 20, "available_kw": 1, "device": {"modbus": peer.at(), **keys}}
        (tmp_path / "site.yaml").write_text(
            json.dumps({"name": "x", "timezone": "UTC", "assets": {"roof": roof}})
        )
        assert (await run("read", "site.yaml", "--record", "dump.json")).exit_code == 0
    assert "127.0.0.1" not in (tmp_path / "dump.json").read_text()
    [dump] = read_dump(tmp_path / "dump.json").devices["roof"]
    it = device("pv", modbus={"host": "127.0.0.1", "port": free_port(), "unit": 9, "timeout_s": 30}, **keys)
    servers = DeviceServers({"it": it}, print, print)
    servers.replay(it, [dump])
    await servers.start()
    try:
        async with fleet_of(it=it) as manager:
            assert await polled(manager, "it") == {"power_kw": 12.34, "fault": 1}
    finally:
        await servers.stop()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "line 1 is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        (" " * 5_000_001, "larger than 5 MB"),
        ('{"devices": {"a": [{"registers": {"holding": {"1": 70000}}}]}}', "devices.a.0.registers.holding.1"),
    ],
    ids=["cut off", "deep", "huge", "no word"],
)
def test_what_is_no_dump_is_refused(tmp_path, text, words):
    (file := tmp_path / "dump.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_dump(file)

"""Three `emsd run` processes and `emsd coordinate`, on a Mosquitto with the documented access rules."""

import asyncio
import csv
import json
import sqlite3
import subprocess
import threading
import urllib.request
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from paho.mqtt import publish

from controller.market.coordinator import Market
from controller.market.files import read_neighbourhood
from controller.market.settlement import SettlementStore
from controller.site.loading import SiteFile
from tests.field.rig import Broker
from tests.market.homes import grid
from tests.support import EMSD, ROOT, free_port, program, wait_for

pytestmark = pytest.mark.timeout(900)
METERS_KW = {"sun": -5.0, "flat": 2.0, "shop": 1.0}
PATIENCE_S = 400


class Street:
    def __init__(self, folder):
        self.folder, self.broker, self.processes = folder, Broker(folder), {}
        self.ports = {name: free_port() for name in METERS_KW}
        passwords, rules = folder / "passwords", folder / "rules"
        passwords.write_text("".join(f"{user}:secret\n" for user in [*METERS_KW, "coordinator", "meters"]))
        subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
        meters = "\npattern read meters/%u\nuser meters\ntopic write meters/#\n"
        rules.write_text((ROOT / "config/neighbourhood/mosquitto.acl").read_text() + meters)
        (folder / "mosquitto.conf").write_text(
            f"user root\nlistener {self.broker.port} 127.0.0.1\npassword_file {passwords}\nacl_file {rules}\n"
        )
        for name in METERS_KW:
            self.write_site(name)
        coordinator = {"mqtt": self.login("coordinator"), "members": [*METERS_KW], "timezone": "UTC"}
        coordinator |= {"step_min": 60, "clear_at": "00:00", "reply_s": PATIENCE_S, "rounds": 3}
        (folder / "street.yaml").write_text(json.dumps({"fee_per_kwh": 0.01, "coordinator": coordinator}))

    def login(self, user):
        return {"host": "127.0.0.1", "port": self.broker.port, "username": user, "password": "secret"}

    def write_site(self, name):
        meter = {"mqtt": self.login(name), "points": {"power_kw": {"topic": f"meters/{name}"}}}
        assets = {"grid": grid(device=meter), "use": {"type": "load", "demand_kw": max(METERS_KW[name], 0)}}
        if name == "sun":
            assets["pv"] = {"type": "pv", "rated_kw": 5, "available_kw": 5}
        site = {"name": name, "timezone": "UTC", "assets": assets, "planning": {"step_min": 60}}
        site |= {"web": {"port": self.ports[name]}, "control": {"stale_after_s": 60}}
        site["market"] = {"mqtt": self.login(name), "member": name}
        (self.folder / f"{name}.yaml").write_text(json.dumps(site))

    def start(self, name):
        command = "coordinate" if name == "street" else "run"
        options = [self.folder / f"{name}.yaml", "--state-dir", self.folder / name]
        self.processes[name] = subprocess.Popen([*EMSD, command, *options])

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def send(self, user, messages, retain=False):
        login = {"username": user, "password": "secret"}
        publish.multiple(
            [(*each, 1, retain) for each in messages.items()], "127.0.0.1", self.broker.port, auth=login
        )

    def feed_meters(self, ending):
        while not ending.wait(1.0):
            self.send("meters", {f"meters/{name}": kw for name, kw in METERS_KW.items()})

    def get(self, name, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with (
            suppress(OSError),
            opener.open(f"http://127.0.0.1:{self.ports[name]}{path}", timeout=30) as reply,
        ):
            return reply.read().decode()
        return "{}"

    def planned_trade_kw(self, name):
        return json.loads(self.get(name, "/api/plan")).get("traded_kw", {}).get("power", [None])[-1]


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    street, ending = Street(tmp_path_factory.mktemp("street")), threading.Event()
    street.broker.start()
    meters = threading.Thread(target=street.feed_meters, args=[ending])
    meters.start()
    try:
        for name in (*METERS_KW, "street"):
            street.start(name)
        (street.record,) = wait_for(lambda: SettlementStore(street.folder / "street").since(0), PATIENCE_S)
        for name in METERS_KW:
            wait_for(lambda name=name: street.planned_trade_kw(name), PATIENCE_S)
        street.processes["street"].terminate()
        assert street.processes["street"].wait(120) == 0
        yield street
    finally:
        ending.set()
        meters.join()
        for name in street.processes:
            street.kill(name)
        street.broker.stop()


def test_the_trades_enter_every_plan(street):
    assert [street.planned_trade_kw(name) for name in METERS_KW] == pytest.approx([-3, 2, 1])
    assert sum(
        account.contract.owed - account.contract.fee for account in street.record.accounts.values()
    ) == (pytest.approx(0, abs=1e-9))


def test_trades_outlast_a_restart_without_the_coordinator(street):
    street.kill("flat")
    street.send("coordinator", {"emsd/market/to/flat/contract": ""}, retain=True)
    street.start("flat")
    assert wait_for(lambda: street.planned_trade_kw("flat"), PATIENCE_S) == pytest.approx(2)


def test_a_contract_without_consent_changes_nothing(street):
    contract = json.loads(street.record.accounts["shop"].contract.model_dump_json())
    contract["session"]["start_s"] += 3 * 86400
    # The broker drops what a member sends to another.
    street.send("flat", {"emsd/market/to/sun/contract": json.dumps(contract)})
    street.send(
        "coordinator", {"emsd/market/to/shop/question": b"\xff{", "emsd/market/to/shop/contract": "[]"}
    )
    street.send("coordinator", {"emsd/market/to/shop/contract": json.dumps(contract)})
    wait_for(lambda: "did not consent" in street.get("shop", "/api/status"), PATIENCE_S)
    assert street.planned_trade_kw("shop") == pytest.approx(1)
    assert "did not consent" not in street.get("sun", "/api/status")


def test_deviations_are_settled_from_the_meters(street):
    session = street.record.session
    start_s = session.end_s - 3600
    for name, kw in {"sun": -1.0, "flat": 0.5}.items():
        with closing(sqlite3.connect(street.folder / name / "state.sqlite", timeout=60)) as state, state:
            row = json.dumps({"grid": {"power_kw": kw}})
            state.executemany(
                "INSERT INTO history VALUES (60, ?, ?)", [(start_s + 60 * n, row) for n in range(60)]
            )

    async def settle():
        settings = read_neighbourhood(SiteFile.read(street.folder / "street.yaml")).coordinator
        market = Market(settings, 0.01, street.folder / "street", clock=lambda: session.end_s + 600)
        await market.broker.start()
        await market.settle()
        await market.broker.stop()

    asyncio.run(settle())
    with next((street.folder / "street").glob("*.csv")).open() as file:
        last = {row["member"]: SimpleNamespace(**row) for row in csv.DictReader(file)}
    assert (last["sun"].bought_kwh, last["sun"].deviation_kwh, last["sun"].deviation_cost) == (
        "-3.0",
        "2.0",
        "0.6",
    )
    assert (last["flat"].deviation_kwh, last["flat"].deviation_cost) == ("-1.5", "-0.075")
    assert (last["shop"].bought_kwh, last["shop"].metered_kwh) == ("1.0", "")

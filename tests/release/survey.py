"""Finds what the code at hand offers, from outside. Each survey takes an empty folder."""

import ast
import asyncio
import csv
import inspect
import json
import re
from contextlib import chdir
from enum import EnumType
from importlib.resources import files
from pathlib import Path
from types import NoneType
from typing import get_args, get_type_hints
from unittest.mock import patch

import typer
from prometheus_client.parser import text_string_to_metric_families
from ruamel.yaml import YAML
from typer.testing import CliRunner

from controller import api
from controller.cli.main import app
from controller.simulation.plant.faults import Fault
from drivers.profile import Profile
from tests.drivers.peers import Mosquitto
from tests.integrations.rig import Rig, listening, on
from tests.release.offers import REQUIRED, Offer, spelled
from tests.release.sites import EVERY_TYPE, FEW, GRID, site, wired
from tests.support import free_port, wait_for
from tests.web.station import BEARER, OVERRIDE, TOKEN, PlannerInProcess, Station

JOURNALS = ("setpoint", "action", "alarm", "plan", "session", "event")
EXPORTS = ("history", "setpoints", "actions", "alarms", "plans", "sessions", "events")
ASKS = {"import_max_kw": 90, "export_max_kw": 40, "import_price": 0.3, "export_price": 0.1, "shed_share": 0.1}
REFUSED = "event:mqtt:refused:emsd/farm/events/b"
UNPROVOKED = {
    *("bookings", "clock", "market", "reload", "state", "web"),
    *("data:", "error:", "event:", "event:openadr:refused:", "feed:", "link:"),
}


def printed(line, status=(0,)):
    result = CliRunner().invoke(app, line.split(), env={"EMSD_WEB_TOKEN": TOKEN}, catch_exceptions=False)
    assert result.exit_code in status, f"emsd {line}: {result.output}"
    return result.stdout


def note_json(offer, line, status=(0,)):
    offer.document((line,), json.loads(printed(f"{line} --json", status)))


def note_columns(offer, name, text):
    for column in next(csv.reader(text.splitlines())):
        offer.note((name, column))


def write(name, data):
    Path(name).write_text(json.dumps(data))


def commands(_):
    offer, group = Offer(), typer.main.get_command(app)
    for name, command in {"emsd": group, **group.commands}.items():
        offer.note((name,))
        hints = get_type_hints(inspect.unwrap(command.callback))
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            words = _accepted_by(hints[each.name])
            words += [REQUIRED] * each.required + ["repeats"] * each.multiple
            words += [] if each.default is None else [f"default={spelled(each.default)}"]
            is_argument = each in arguments
            for flag in [f"argument {arguments.index(each) + 1}"] if is_argument else each.opts:
                offer.note((name, flag), *words)
            for flag in each.secondary_opts:
                offer.note((name, flag), "flag")
    return offer


def _accepted_by(hint):
    if parts := get_args(hint):
        return [word for part in parts if part is not NoneType for word in _accepted_by(part)]
    if isinstance(hint, EnumType):
        return [f"is={spelled(choice.value)}" for choice in hint]
    return [{bool: "flag", int: "integer", float: "number"}.get(hint, "string")]


def python_api(_):
    offer = Offer()
    for name in api.__all__:
        thing = getattr(api, name)
        if not inspect.isfunction(thing):
            offer.note((name,), *(base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"))
            continue
        for at, each in enumerate(inspect.signature(thing).parameters.values(), 1):
            words = [REQUIRED if each.default is each.empty else f"default={spelled(each.default)}"]
            words += [f"position={at}"] * (each.kind is not each.KEYWORD_ONLY)
            offer.note((name, each.name), *words, *["by name"] * (each.kind is not each.POSITIONAL_ONLY))
    return offer


def site_keys(_):
    offer, schema = Offer(), json.loads(printed("schema"))
    offer.schema(("site",), schema, schema)
    return offer


def profiles(_):
    offer, schema = Offer(), Profile.model_json_schema()
    offer.schema(("keys",), schema, schema)
    for file in (files("drivers") / "profiles").iterdir():
        path, profile = ("packaged", file.name.removesuffix(".yaml")), YAML(typ="safe").load(file.read_text())
        offer.note(path, profile["kind"], profile["protocol"])
        for name, default in profile.get("parameters", {}).items():
            offer.note(
                (*path, f"parameter {name}"), REQUIRED if default is None else f"default={spelled(default)}"
            )
        for part in (profile, *profile.get("sunspec", ())):
            offer.note((*path, "points"), *part.get("points", ()))
    return offer


def plans(folder):
    offer, day = Offer(), "--start 2024-06-03 --days 1"
    short = {"grid": GRID | {"import_max_kw": 10}, "hall": {"type": "load", "demand_kw": 40}}
    history = {"type": "load", "history": {"file": "hall.csv"}}
    heat = {name: EVERY_TYPE[name] for name in ("heating", "boiler", "chp")}
    with chdir(folder):
        write("all.yaml", site(EVERY_TYPE, reserve={"share_of_load": 0.01}))
        write("few.yaml", site(FEW))
        write("fair.yaml", site(FEW, planning={"objective": "compromise", "compromise": {"points": 3}}))
        write("short.yaml", site(short))
        write("learnt.yaml", site({"grid": GRID, "hall": history}))
        write("doubtful.yaml", site(FEW | {"grid": GRID | {"import_price": 250}}))
        write("warm.yaml", site(FEW | heat, "warm"))
        write("cold.yaml", site({"grid": GRID} | heat, "cold"))
        write("street.yaml", {"sites": ["warm.yaml", "cold.yaml"], "heat_network": {"warm": 5, "cold": 5}})
        rows = (
            f"2024-06-{1 + at // 24:02} {at % 24:02}:00,{30 + at % 24 + at % 7}\n" for at in range(24 * 12)
        )
        Path("hall.csv").write_text("time,kW\n" + "".join(rows))
        for line in (
            "check doubtful.yaml",
            "plan all.yaml",
            "plan fair.yaml",
            "plan short.yaml",
            "plan few.yaml --search de --evaluations 40",
            "front few.yaml --points 3",
            "front few.yaml --points 2 --plan 1",
            "market street.yaml --rounds 1",
            "forecast learnt.yaml --start 2024-06-10 --days 1",
            f"backtest all.yaml {day} --strategy rules --trace trace.csv",
            f"backtest short.yaml {day} --strategy deterministic",
        ):
            note_json(offer, line)
        note_columns(offer, "trace.csv", Path("trace.csv").read_text())
        note_columns(offer, "series", printed("series hall.csv --timezone UTC"))
    return offer


def simulations(folder):
    offer = Offer()
    expect = [{"device": "grid", "point": "power_kw", "min": 1000}]
    meter = {"modbus": {"host": "127.0.0.1", "port": free_port()}, "profile": "sunspec-meter"}
    with chdir(folder):
        write("site.yaml", site({"grid": GRID | {"device": meter}, "hall": EVERY_TYPE["hall"]}))
        write("faults.yaml", {"duration_s": 0.1, "wait_for_controller_s": 0, "expect": expect})
        note_json(offer, "simulate site.yaml --scenario faults.yaml", status=(1,))
        note_json(offer, "demo --hours 0.02 --port 0")
    return offer


def commissioning(folder):
    """The plant stands still, so the nudge fails and says why."""
    offer, port = Offer(), free_port()
    assets = wired({name: EVERY_TYPE[name] for name in ("grid", "battery", "roof")}, port)
    assets["roof"]["device"] = {"modbus": assets["roof"]["device"]["modbus"], "profile": "sunspec-inverter"}
    with Station(folder / "state", assets=assets) as station, chdir(folder):
        station.stop()
        write("site.yaml", site(assets, control={"period_s": 0.1}))
        offer.document(("scan",), json.loads(printed(f"scan 127.0.0.1:{port} --unit 3 --json")))
        note_json(offer, "read site.yaml")
        with patch.dict("os.environ", STATE_DIRECTORY=str(folder / "state")):
            note_json(offer, "nudge site.yaml battery --yes --hold 0.5", status=(0, 1))
    return offer


def http(folder):
    """With the metrics, and the commands that ask a daemon or its state."""
    offer = Offer()

    def ask(method, url, body=None):
        reply = station.client.request(method, url, json=body, headers=BEARER)
        path, kind = ("replies", f"{method} {url}"), reply.headers["content-type"].partition(";")[0]
        offer.note(path, f"status={reply.status_code}", kind)
        if kind == "application/json":
            offer.document(path, reply.json())

    def look():
        ask("GET", "/api/status")
        for family in text_string_to_metric_families(station.get("/metrics", headers=BEARER).text):
            for sample in family.samples if family.name.startswith("emsd_") else ():
                offer.note(("metrics", sample.name), family.type, *(f"label={key}" for key in sample.labels))

    with Station(folder, assets=wired(EVERY_TYPE, free_port())) as station:
        station.ready()
        _note_routes(offer, station.get("/openapi.json", headers=BEARER).json())
        ask("POST", "/api/overrides", OVERRIDE)
        ask("POST", "/api/cars", {"asset": "park.1", "departure": "2024-06-03T15:00:00Z", "energy_kwh": 12})
        ask("POST", "/api/events", {"id": "a", "minutes": 60} | ASKS)
        station.tick(2)
        look()
        ask("GET", "/api/plan")
        ask("GET", "/api/outlook")
        station.plant.set_fault(Fault("tripped", "genset"))
        station.plant.set_fault(Fault("car_leaves", "park.1"))
        station.tick(4, 300)
        ask("POST", "/api/pause", {"minutes": 5})
        station.tick()
        look()
        for url in ("pause", "overrides?asset=battery", "events?id=a", "events?id=unknown"):
            ask("DELETE", f"/api/{url}")
        ask("POST", "/api/replan")
        station.tick()
        wait_for(lambda: station.get("/api/journal?kind=event", headers=BEARER).json())
        for url in (
            "/",
            "/healthz",
            "/metrics",
            "/api/history",
            *(f"/api/journal?kind={k}" for k in JOURNALS),
        ):
            ask("GET", url)
        ask("HEAD", "/")
        ask("HEAD", "/healthz")
        offer.document(("commands", "status"), json.loads(printed(f"status --url {station.url} --json")))
    for what in EXPORTS:
        note_columns(offer, f"export {what}", printed(f"export --state-dir {folder} --what {what}"))
    return offer


def _note_routes(offer, openapi):
    for url, operations in openapi["paths"].items():
        for method, operation in operations.items():
            offer.note(path := ("routes", f"{method.upper()} {url}"))
            for each in operation.get("parameters", ()):
                offer.schema((*path, each["name"]), each["schema"], openapi)
                offer.note((*path, each["name"]), each["in"], *[REQUIRED] * each.get("required", False))
            if body := operation.get("requestBody"):
                offer.schema((*path, "body"), body["content"]["application/json"]["schema"], openapi)
                offer.note((*path, "body"), *[REQUIRED] * body.get("required", False))


def keys_with_a_value(payloads):
    return {key for payload in payloads for key, value in json.loads(payload).items() if value is not None}


def mqtt(folder):
    offer, prefix = Offer(), "emsd/farm"

    async def listen(broker):
        def heard(*names):
            return {f"{prefix}/{name}" for name in names} <= {message.topic for message in messages}

        settings = broker.endpoint | {"every_s": 0.1, "home_assistant": True}
        rig = Rig(folder, assets=wired(EVERY_TYPE, free_port()), mqtt=settings, events={"mqtt": True})
        rig.step_s = 2.0
        broker.publish(f"{prefix}/events/a", json.dumps({"end": "2024-06-03T10:30:00Z"} | ASKS), retain=True)
        broker.publish(f"{prefix}/events/b", "[]", retain=True)
        async with listening(broker) as messages, rig.running():
            await rig.until(lambda: heard("alarm", "state", "devices/water"))
            await rig.until(lambda: any(map(json.loads, on(messages, f"{prefix}/alarms"))))
            await rig.until(lambda: json.loads(on(messages, f"{prefix}/state")[-1])["events"])
            rig.step_s = 1800.0
            await rig.run_for(3600)
            rig.step_s = 2.0
            # Each part of an event has a report of its own, and they arrive one by one.
            await rig.until(lambda: keys_with_a_value(on(messages, f"{prefix}/report")) >= ASKS.keys())
        async with listening(broker) as kept:
            return messages, kept

    with Mosquitto(folder) as broker:
        messages, kept = asyncio.run(listen(broker))
    for message in kept:
        if "/events/" not in message.topic:
            offer.note((message.topic,), "retained")
    for message in messages:
        path, text = (message.topic,), message.payload.decode()
        if message.topic.endswith("/config"):
            config = json.loads(text)
            keys = ("unique_id", "state_topic", "device_class", "state_class", "unit_of_measurement")
            offer.note(path, *(f"{key}={config[key]}" for key in keys if key in config))
            offer.note(path, *(f"device={each}" for each in config["device"]["identifiers"]))
        elif message.topic.endswith("/availability"):
            offer.note(path, *["says online"] * (text == "online"))
        elif "/events/" not in message.topic:
            offer.document(path, json.loads(text))
    for message in messages + kept:
        if message.topic == f"{prefix}/alarm":
            offer.note((message.topic, "key"), *{json.loads(message.payload)["key"]} & {REFUSED})
        elif message.payload == b"offline":
            offer.note((message.topic,), "says offline")
    return offer


PROVOCATIONS = [
    (Fault("wrong_reading", "battery", point="soc", value=7), "reading:battery.soc"),
    (Fault("failed_start", "genset"), "start:genset"),
    (Fault("ignores_setpoints", "chp"), "stop:chp"),
    (Fault("ignores_setpoints", "battery"), "ignoring:battery"),
    (Fault("tripped", "genset"), "device:genset"),
    (Fault("load_step", "hall", kw=500), "grid_limit"),
    (Fault("grid_lost", "grid"), "island"),
]


def alarms(folder):
    """The keys that faults raise in a running daemon."""
    offer = Offer()

    def provoke(*keys):
        for _ in range(40):
            raised = {alarm["key"] for alarm in station.tick(1, 20).status()["alarms"]}
            if raised >= set(keys):
                break
        for key in raised & set(keys):
            offer.note((key,))

    async def refuse(*_):
        raise RuntimeError

    (folder / "state.sqlite").write_text("not a database " * 100)
    assets = {name: EVERY_TYPE[name] for name in ("grid", "heating", "genset", "chp", "battery")}
    assets["chp"] = assets["chp"] | {"initial": {"running": True, "power_kw": 3}}
    assets = wired(assets, free_port()) | {"hall": {"type": "load", "demand_kw": 40}}
    with patch.object(PlannerInProcess, "plan", refuse), Station(folder, assets=assets) as station:
        station.ready()
        wishes = {
            "start:genset": {"asset": "genset", "point": "run", "value": 1},
            "stop:chp": {"asset": "chp", "point": "run", "value": 0},
            "ignoring:battery": {"value": -15},
        }
        station.post("overrides", OVERRIDE | {"asset": "chp", "point": "run", "value": 1, "minutes": 600})
        provoke("planner", "damaged_state")
        for fault, key in PROVOCATIONS:
            station.plant.set_fault(fault)
            if key in wishes:
                station.post("overrides", OVERRIDE | wishes[key]).raise_for_status()
            provoke(key)
            station.plant.set_fault(fault, False)
            station.tick(2, 20)
        station.bench.servers.set_fault("grid", "exception")
        provoke("safe", "device:grid")
    return offer


def alarms_in_source(_):
    """Those that are slow to provoke. A key is assigned to, stands alone in a mapping, or starts a text."""
    offer, found = Offer(), set()
    for file in Path(api.__file__).parent.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)) if re.search("alarms|problem|notices", text) else ():
            match node:
                case ast.Subscript(slice=ast.Constant(key), ctx=ast.Store()):
                    found.add(key)
                case ast.Dict(keys=[ast.Constant(key)]) | ast.JoinedStr(values=[ast.Constant(key), *_]):
                    found.add(key)
    for key in found & UNPROVOKED:
        offer.note((key,))
    return offer


SURVEYS = {
    each.__name__: each
    for each in (
        *(commands, python_api, site_keys, profiles, plans, simulations, commissioning),
        *(http, mqtt, alarms, alarms_in_source),
    )
}

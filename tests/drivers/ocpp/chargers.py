"""The chargers that the OCPP driver is tested against: a strict one on ocpp-rpc, and a scripted one."""

import asyncio
import json
import os
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from drivers.ocpp.settings import Supply
from tests.drivers.peers import Clock, device, fit_of, fleet_of, sent, until, values
from tests.support import ROOT, free_port, program, require

MODULES = ROOT / "build/peers/node_modules"
BOOTS = {
    "1.6": {"chargePointVendor": "v", "chargePointModel": "m"},
    "2.0.1": {"chargingStation": {"vendorName": "v", "model": "m"}, "reason": "PowerUp"},
}
ROUNDS = [0]


def now(offset_s=0):
    return datetime.fromtimestamp(time.time() + offset_s, UTC).isoformat(timespec="seconds")


def seconds_from_now(text):
    return datetime.fromisoformat(text).timestamp() - time.time()


def charger(safe_a=0, supply=(3, 230), **keys):
    endpoint = {"port": free_port(), "station": "CP 1", "password": "hunter2"} | keys
    return device(ocpp=endpoint).serving(fit_of("ev_chargers"), safe_a, Supply(*supply))


def schedule_of(profile):
    schedule = profile["chargingSchedule"]
    return schedule[0] if isinstance(schedule, list) else schedule


def limits(profile):
    return [period["limit"] for period in schedule_of(profile)["chargingSchedulePeriod"]]


def outline(profile):
    return profile["chargingProfilePurpose"], profile["stackLevel"], limits(profile), "validTo" in profile


async def upkeep():
    """Wait until a whole round of upkeep has begun and ended, for a station with one connector."""
    before = ROUNDS[0]
    await until(lambda: ROUNDS[0] >= before + 2)


class Charger:
    """What both kinds do. `calls` holds the action and payload of each call from emsd."""

    clock_off_s = 0

    def asked(self, action):
        return [payload for each, payload in self.calls if each == action]

    def stamp(self, age_s=0):
        return now(self.clock_off_s - age_s)

    async def status(self, status, age_s=0, connector=1):
        call = {"connectorId": connector, "errorCode": "NoError", "status": status}
        await self.call("StatusNotification", timestamp=self.stamp(age_s), **call)

    async def start(self, tag="card", age_s=0):
        self.starts = getattr(self, "starts", 0) + 1
        call = {"connectorId": 1, "idTag": tag, "meterStart": self.starts}
        return await self.call("StartTransaction", timestamp=self.stamp(age_s), **call)

    async def charge(self, tag="card"):
        """Start a transaction with a car that draws, and return its id."""
        transaction_id = (await self.start(tag))["transactionId"]
        await self.status("Charging")
        return transaction_id

    async def stop(self, transaction_id, age_s=0, **more):
        call = {"transactionId": transaction_id, "meterStop": 0, **more}
        await self.call("StopTransaction", timestamp=self.stamp(age_s), **call)

    async def meter(self, samples, age_s=0, connector=1, **more):
        entries = [{"timestamp": self.stamp(age_s), "sampledValue": samples}]
        await self.call("MeterValues", connectorId=connector, meterValue=entries, **more)

    async def power(self, watts, **more):
        await self.meter([{"measurand": "Power.Active.Import", "value": str(watts)}], **more)

    async def occupy(self, status="Occupied", plug=1):
        call = {"connectorStatus": status, "evseId": 1, "connectorId": plug}
        await self.call("StatusNotification", timestamp=self.stamp(), **call)

    async def event(self, kind="Updated", info=(), age_s=0, **more):
        call = {"eventType": kind, "timestamp": self.stamp(age_s), "triggerReason": "Trigger", "seqNo": 0}
        info = {"transactionId": "tx-1", **dict(info)}
        return await self.call("TransactionEvent", transactionInfo=info, **(call | more))

    async def profiles(self, manager, **setpoints):
        """Return the profiles that a command leads to."""
        before = len(self.asked("SetChargingProfile"))
        await sent(manager, "it", **setpoints)
        await self.call("Heartbeat")
        calls = self.asked("SetChargingProfile")[before:]
        return [each.get("csChargingProfiles") or each["chargingProfile"] for each in calls]

    async def boot(self, version):
        assert (await self.call("BootNotification", **BOOTS[version]))["status"] == "Accepted"
        await until(
            lambda: any(it["requestedMessage"] == "MeterValues" for it in self.asked("TriggerMessage"))
        )


class StrictCharger(Charger):
    def __init__(self, process):
        self.process, self.calls, self.failures = process, [], []
        self._replies = asyncio.Queue()

    async def read(self):
        async for text in self.process.stdout:
            match json.loads(text):
                case {"reply": reply}:
                    self._replies.put_nowait(reply)
                case {"method": method, "params": params}:
                    self.calls.append((method, params))
                case failure:
                    self.failures.append(failure)

    async def call(self, method, **params):
        self.process.stdin.write(json.dumps([method, params]).encode() + b"\n")
        async with asyncio.timeout(60):
            return await self._replies.get()


@asynccontextmanager
async def dialled(it, configuration=(), rejects=(), version="1.6"):
    require((MODULES / "ocpp-rpc").is_dir(), "ocpp-rpc is not installed; make test does that")
    settings = {"endpoint": f"ws://127.0.0.1:{it.ocpp.port}/ocpp", "identity": "CP 1", "password": "hunter2"}
    settings |= {
        "configuration": dict(configuration),
        "rejects": list(rejects),
        "protocols": [f"ocpp{version}"],
    }
    process = await asyncio.create_subprocess_exec(
        *(program("node"), Path(__file__).with_name("strict_charger.js"), json.dumps(settings)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"NODE_PATH": str(MODULES)},
    )
    peer = StrictCharger(process)
    reading = asyncio.create_task(peer.read())
    try:
        await peer.boot(version)
        yield peer
    finally:
        process.stdin.close()
        async with asyncio.timeout(60):
            await process.wait()
            await reading
    assert not peer.failures


class ScriptedCharger(Charger):
    """Answers a call with what `replies` has: a payload, a function that gives one, or None for silence."""

    def __init__(self, link, replies):
        self.link, self.replies, self.calls, self.answers = link, replies, [], asyncio.Queue()

    async def listen(self):
        with suppress(ConnectionClosed):
            async for frame in self.link:
                kind, number, *rest = json.loads(frame)
                if kind != 2:
                    self.answers.put_nowait(rest[0])
                    continue
                self.calls.append(tuple(rest))
                reply = self.replies.get(rest[0], {"status": "Accepted"})
                if (reply := reply(rest[1]) if callable(reply) else reply) is not None:
                    await self.link.send(json.dumps([3, number, reply]))

    async def send(self, frame):
        """Return the result, or the code of the error."""
        await self.link.send(frame)
        async with asyncio.timeout(30):
            return await self.answers.get()

    async def call(self, action, **payload):
        return await self.send(json.dumps([2, "1", action, payload]))


def url_of(it):
    return f"ws://127.0.0.1:{it.ocpp.port}/{it.ocpp.station}"


def open_charger(**keys):
    return charger(**({"station": "CP1", "password": None} | keys))


@asynccontextmanager
async def linked(it, version="1.6", boots=True, **replies):
    async with connect(url_of(it), subprotocols=[f"ocpp{version}"], proxy=None, ping_interval=None) as link:
        peer = ScriptedCharger(link, replies)
        listening = asyncio.create_task(peer.listen())
        try:
            if boots:
                await peer.boot(version)
            yield peer
        finally:
            listening.cancel()


@asynccontextmanager
async def scripted(it=None, version="1.6", **replies):
    """Yield a charger that is set up, with the manager, its clock and the charger's readings at hand."""
    it, clock = it or open_charger(), Clock()
    async with fleet_of(clock, it=it) as manager, linked(it, version, **replies) as peer:

        async def later(seconds):
            clock.now_s += seconds
            await upkeep()
            await peer.call("Heartbeat")

        peer.manager, peer.later = manager, later
        peer.values, peer.problem = lambda: values(manager, "it"), lambda: manager.problems().get("it")
        peer.limit = lambda limit_a: peer.profiles(manager, limit_a=limit_a)
        yield peer


def configured(**keys):
    return {"configurationKey": [{"key": key, "value": it, "readonly": False} for key, it in keys.items()]}


def rejecting(*parts):
    return lambda call: {"status": "Rejected" if any(it in json.dumps(call) for it in parts) else "Accepted"}

"""The chargers that the OCPP driver is tested against: a strict one and a sloppy one."""

import asyncio
import json
import os
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from websockets.asyncio.client import connect

from tests.drivers.peers import (
    device,
    fit_of,
    fleet_of,
    sent,
    until,
)
from tests.support import ROOT, free_port, program, require

MODULES = ROOT / "build/peers/node_modules"
BOOT = {"chargePointVendor": "v", "chargePointModel": "m"}


def now(offset_s=0):
    return datetime.fromtimestamp(time.time() + offset_s, UTC).isoformat(timespec="seconds")


def charger(safe_a=0, **keys):
    endpoint = {"port": free_port(), "station": "CP 1", "password": "hunter2"} | keys
    return device(ocpp=endpoint).serving(fit_of("ev_chargers"), safe_a)


class StrictCharger:
    def __init__(self, process):
        self.process, self.lines = process, []
        self._replies = asyncio.Queue()
        self.reading = asyncio.create_task(self._read())

    async def _read(self):
        async for text in self.process.stdout:
            line = json.loads(text)
            self._replies.put_nowait(line["reply"]) if "reply" in line else self.lines.append(line)

    async def call(self, method, **params):
        self.process.stdin.write(json.dumps([method, params]).encode() + b"\n")
        return await asyncio.wait_for(self._replies.get(), 60)

    async def status(self, status):
        await self.call("StatusNotification", connectorId=1, errorCode="NoError", status=status)

    async def start(self, tag="card"):
        return await self.call("StartTransaction", connectorId=1, idTag=tag, meterStart=0, timestamp=now())

    async def meter(self, samples, age_s=0, **more):
        values = [{"timestamp": now(-age_s), "sampledValue": samples}]
        await self.call("MeterValues", connectorId=1, meterValue=values, **more)

    def asked(self, method):
        return [line["params"] for line in self.lines if line.get("method") == method]

    async def profiles(self, manager, **setpoints):
        """Those that a command leads to."""
        before = len(self.asked("SetChargingProfile"))
        await sent(manager, "it", **setpoints)
        await self.call("Heartbeat")
        return [params["csChargingProfiles"] for params in self.asked("SetChargingProfile")[before:]]


@asynccontextmanager
async def dialled(it, configuration=(), rejects=(), boots=True, **link):
    require((MODULES / "ocpp-rpc").is_dir(), "ocpp-rpc is not installed; make test does that")
    settings = {"endpoint": f"ws://127.0.0.1:{it.ocpp.port}/ocpp", "identity": "CP 1", "password": "hunter2"}
    settings |= {"configuration": dict(configuration), "rejects": list(rejects)} | link
    process = await asyncio.create_subprocess_exec(
        *(program("node"), Path(__file__).with_name("strict_charger.js"), json.dumps(settings)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"NODE_PATH": str(MODULES)},
    )
    peer = StrictCharger(process)
    try:
        if boots:
            assert (await peer.call("BootNotification", **BOOT))["status"] == "Accepted"
            await until(lambda: len(peer.asked("TriggerMessage")) == 2)
        yield peer
    finally:
        process.stdin.close()
        await process.wait()
        await peer.reading
    assert not [line for line in peer.lines if "invalid" in line]


class SloppyCharger:
    """Answers each call with what `replies` has for it: `Accepted` by default, and nothing for None."""

    def __init__(self, link, replies):
        self.link, self.replies, self.asked, self._results = link, replies, [], asyncio.Queue()

    async def listen(self):
        async for frame in self.link:
            kind, number, *rest = json.loads(frame)
            if kind != 2:
                self._results.put_nowait(rest)
                continue
            self.asked.append(rest)
            if (reply := self.replies.get(rest[0], {"status": "Accepted"})) is not None:
                await self.link.send(json.dumps([3, number, reply]))

    async def call(self, action, **payload):
        await self.link.send(json.dumps([2, "1", action, payload]))
        await asyncio.wait_for(self._results.get(), 60)

    async def power(self, watts):
        sample = {"measurand": "Power.Active.Import", "value": watts}
        await self.call("MeterValues", connectorId=1, meterValue=[{"sampledValue": [sample]}])


@asynccontextmanager
async def sloppy(clock, **replies):
    it = charger(station="CP1", password=None)
    async with (
        fleet_of(clock, it=it) as manager,
        connect(f"ws://127.0.0.1:{it.ocpp.port}/CP1", subprotocols=["ocpp1.6"], proxy=None) as link,
    ):
        peer = SloppyCharger(link, replies)
        listening = asyncio.create_task(peer.listen())
        await peer.call("BootNotification")
        await until(lambda: any(action == "TriggerMessage" for action, _ in peer.asked))
        yield manager, peer
        listening.cancel()

"""Who is admitted, what is refused, and how connections end."""

import asyncio
import json
import socket
import ssl
from contextlib import suppress

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from drivers.driver import DeviceError
from drivers.ocpp.rpc import Peer
from drivers.ocpp.verification import Verifier
from drivers.simulators.ocpp.charge_point import withhold_pongs
from drivers.simulators.ocpp.dialogue import Dialogue
from tests.drivers.ocpp.chargers import charger, limits, linked, now, open_charger, scripted, url_of
from tests.drivers.peers import Clock, fleet_of, simulated, until, values


@pytest.mark.parametrize(
    ("user", "path", "protocol", "status", "why"),
    [
        ("CP1:wrong@", "CP1", "ocpp1.6", 401, "a wrong password"),
        ("", "CP1", "ocpp2.0.1", 401, "sending no password"),
        ("CP2:hunter2@", "CP1", "ocpp1.6", 401, "a wrong password"),
        ("CP2:hunter2@", "cp%0A2", "ocpp1.6", 404, "a charger named 'cp\\n2' was turned away"),
        ("CP1:hunter2@", "CP1", "ocpp1.5", 400, "protocol 'ocpp1.5'; set it to ocpp1.6 or ocpp2.0.1"),
    ],
)
async def test_a_charger_that_is_turned_away_is_told_of(user, path, protocol, status, why):
    it = charger(station="CP1")
    async with fleet_of(it=it) as manager:
        with pytest.raises(InvalidStatus) as refusal:
            await connect(f"ws://{user}127.0.0.1:{it.ocpp.port}/{path}", subprotocols=[protocol], proxy=None)
        assert (refusal.value.response.status_code, why in manager.problems()["it"]) == (status, True)


async def test_a_charger_that_dials_tls_at_a_plain_port_is_told_of():
    it = open_charger()
    async with fleet_of(it=it) as manager:
        with pytest.raises(OSError):
            await asyncio.open_connection(
                "127.0.0.1", it.ocpp.port, ssl=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            )
        assert "dialled wss://" in manager.problems()["it"]


@pytest.mark.parametrize(
    ("version", "offered", "chosen", "first_call"),
    [
        (None, None, None, "GetConfiguration"),
        (None, ["ocpp2.1", "ocpp2.0.1", "ocpp1.6"], "ocpp2.0.1", "GetVariables"),
        (1.6, ["ocpp2.0.1", "ocpp1.6"], "ocpp1.6", "GetConfiguration"),
        ("2.0.1", None, None, "GetVariables"),
    ],
)
async def test_the_version_is_the_chargers_first_choice_among_the_sites(
    version, offered, chosen, first_call, monkeypatch
):
    monkeypatch.setattr("drivers.ocpp.session.BOOT_WAIT_S", 0)
    it = open_charger(version=version)
    async with (
        fleet_of(it=it),
        connect(url_of(it), subprotocols=offered, proxy=None) as link,
        asyncio.timeout(30),
    ):
        assert (link.subprotocol, json.loads(await link.recv())[2]) == (chosen, first_call)


NOT_MESSAGES = ("", "{", "[]", "[9]", b"\xff", "[2,1,[],{}]", '[2,"a","Heartbeat"]', "[" * 5000)
STATUS = {"timestamp": now(), "connectorStatus": "Faulted", "evseId": 1, "connectorId": 1}


async def test_ocpp_1_6_refuses_what_it_cannot_read_and_bears_the_rest(caplog):
    async with scripted() as peer:
        assert {await peer.send(frame) for frame in NOT_MESSAGES} == {"FormationViolation"}
        refused = {
            '"../Nope",{}': "NotImplemented",
            '"MeterValues",7': "TypeConstraintViolation",
            '"MeterValues",{"connectorId":1,"meterValue":[7]}': "TypeConstraintViolation",
            '"StatusNotification",{"connectorId":1,"status":"Asleep"}': "PropertyConstraintViolation",
            '"StatusNotification",{"status":"Charging"}': "ProtocolError",
            '"Authorize",{}': "ProtocolError",
        }
        assert {call: await peer.send(f'[2,"a",{call}]') for call in refused} == refused
        assert peer.values() == {}
        await peer.link.send('[3,"never asked",{}]')
        caplog.set_level("INFO")
        assert await peer.call("StatusNotification", connectorId=1, status="Faulted", extra=1) == {}
        await peer.call("Authorize", idTag="secret" * 5)
        assert peer.values()["fault"] == 1
        assert "Authorize.idTag breaks" in caplog.text and "secret" not in caplog.text


async def test_ocpp_2_0_1_refuses_every_violation_but_a_text_that_is_too_long():
    async with scripted(version="2.0.1") as peer:
        assert {await peer.send(frame) for frame in NOT_MESSAGES} == {"FormatViolation"}
        assert await peer.call("StatusNotification", **STATUS, extra=1) == "FormatViolation"
        assert await peer.call("StatusNotification", **STATUS | {"evseId": "1"}) == "TypeConstraintViolation"
        assert await peer.call("BootNotification", reason="PowerUp") == "ProtocolError"
        assert peer.problem().endswith("refused as OCPP 2.0.1: BootNotification lacks chargingStation")
        assert peer.values() == {}
        station = {"vendorName": "v", "model": "m" * 30}
        assert (await peer.call("BootNotification", chargingStation=station, reason="PowerUp"))["interval"]


async def test_a_malformed_answer_is_no_acceptance_and_a_malformed_call_is_not_sent():
    async with scripted(SetChargingProfile={"status": 1}) as peer:
        await peer.status("Available")
        await peer.limit(10)
        assert "rejects" in peer.problem()
    with pytest.raises(DeviceError, match="TriggerMessage lacks requestedMessage"):
        await Peer("CP1", None, "1.6", {}).call("TriggerMessage", {})


async def test_a_flood_an_oversized_frame_and_a_stranger_disturb_no_other_charger():
    async def send_often(link, frame):
        for _ in range(40):
            await link.send(frame)

    it = open_charger()
    loud, huge = (open_charger(port=it.ocpp.port, station=name) for name in ("loud", "huge"))
    async with (
        fleet_of(Clock(), it=it, loud=loud, huge=huge) as manager,
        linked(it) as peer,
        linked(loud) as flooding,
        linked(huge) as oversized,
    ):
        frame = json.dumps([2, "1", "MeterValues", {"connectorId": 1, "meterValue": [{}] * 60_000}])
        assert await flooding.send(frame) == "ProtocolError"
        flood = asyncio.create_task(send_often(flooding.link, frame))
        await oversized.link.send("x" * 300_000)
        with pytest.raises(InvalidStatus):
            await connect(url_of(it) + "0", proxy=None)
        await peer.charge()
        await peer.power(4140)
        assert (
            limits((await peer.profiles(manager, limit_a=10))[-1]),
            values(manager, "it")["charge_kw"],
        ) == ([10], 4.14)
        assert flooding.answers.qsize() < 40
        flood.cancel()
        await until(lambda: "a frame of more than" in manager.problems()["huge"])
        flooding.link.transport.abort()


async def test_a_charger_without_pongs_stays_while_it_answers_and_is_dropped_once_it_does_not(monkeypatch):
    monkeypatch.setattr("drivers.ocpp.session.QUIET_S", 0.01)
    monkeypatch.setattr("drivers.ocpp.session.PONG_S", 0.01)
    async with scripted() as peer:
        withhold_pongs(peer.link)
        await peer.status("Available")
        probes = len(peer.asked("GetConfiguration"))
        await until(lambda: len(peer.asked("GetConfiguration")) > probes + 3)
        assert peer.problem() is None
        last_answer = iter([{}])  # For a call that is already on its way, with the long timeout.
        peer.replies["GetConfiguration"] = lambda _: next(last_answer, None)
        monkeypatch.setattr("drivers.ocpp.rpc.RESPONSE_S", 0.01)
        await until(lambda: peer.problem() == "CP1 has stopped answering")


async def test_a_port_that_is_taken_is_a_problem_until_it_is_free(monkeypatch):
    monkeypatch.setattr("drivers.ocpp.central.RETRY_S", 0.01)
    it = charger()
    with socket.create_server(("127.0.0.1", it.ocpp.port)) as holder:
        async with fleet_of(it=it) as manager:
            assert "Address already in use" in manager.problems()["it"]
            holder.close()
            await until(lambda: "has not connected" in manager.problems()["it"])


async def test_a_cancellation_that_comes_together_with_the_reply_is_not_lost():
    class Wire:
        async def send(self, frame):
            self.call_id = json.loads(frame)[1]

    peer = Peer("CP1", wire := Wire(), "1.6", {})
    calling = asyncio.create_task(peer.call("ClearCache", {}))
    await until(lambda: hasattr(wire, "call_id"))
    await peer._take(json.dumps([3, wire.call_id, {"status": "Accepted"}]))
    calling.cancel()
    await asyncio.wait([calling], timeout=30)
    assert calling.cancelled()


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
async def test_both_ends_stop_even_if_their_loops_swallow_the_cancellation(version, monkeypatch):
    waiting, swallowed = set(), set()

    def swallowing(name):
        async def wait(*_):
            if name not in waiting:
                waiting.add(name)
                with suppress(asyncio.CancelledError):
                    await asyncio.Event().wait()
                swallowed.add(name)

        return wait

    it, before = charger(version=version), asyncio.all_tasks()
    monkeypatch.setattr(Verifier, "check", swallowing("central system"))
    async with asyncio.timeout(60), fleet_of(it=it), simulated(it=it) as servers:
        await until(lambda: waiting)
        monkeypatch.setattr(Dialogue, "_send", swallowing("simulator"))
        servers.update("it", {"fault": 1})
        await until(lambda: len(waiting) == 2)
    await until(lambda: asyncio.all_tasks() == before, timeout_s=30)
    assert swallowed == waiting

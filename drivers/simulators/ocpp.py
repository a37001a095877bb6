"""A simulated charge point. It dials the central system and obeys its charging profiles."""

import asyncio
import math
import ssl
import time
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from ocpp import messages, v16
from ocpp.exceptions import InternalError, OCPPError
from ocpp.v16 import call, call_result
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException
from websockets.headers import build_authorization_basic

from drivers.ocpp.central import SUBPROTOCOLS
from drivers.ocpp.metering import PHASES, unix_s_of
from drivers.ocpp.schedules import DEFAULT, TRANSACTION
from drivers.ocpp.session import INTERVAL, RATE_UNIT, RESPONSE_S, SAMPLED, STACK_LEVEL, on, wire_log
from drivers.ocpp.settings import OcppEndpoint
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, SimulatedDevice
from drivers.simulators.faults import ProtocolFault
from drivers.times import utc_stamp

REDIAL_S = 0.5
TALKING = (
    None,
    ProtocolFault.SLOW,
    ProtocolFault.LATE_REPLY,
    ProtocolFault.NO_VALUE,
    ProtocolFault.EXCEPTION,
)
ChargingProfile = Mapping[str, Any]

messages.ASYNC_VALIDATION = False


def limit_of(profiles: Iterable[ChargingProfile], now_s: float, started_s: float) -> float:
    """The highest valid stack level counts, a transaction's own before a default, and a maximum caps it."""
    limits: dict[str, float] = {}
    for profile in sorted(profiles, key=lambda each: each["stack_level"]):
        schedule = profile["charging_schedule"]
        since_s = now_s - (unix_s_of(schedule.get("start_schedule")) or started_s)
        begun = [each for each in schedule["charging_schedule_period"] if each["start_period"] <= since_s]
        is_valid = now_s < (unix_s_of(profile.get("valid_to")) or math.inf)
        if begun and is_valid and since_s < schedule.get("duration", math.inf):
            limits[profile["charging_profile_purpose"]] = float(begun[-1]["limit"])
    limit = limits.get(TRANSACTION, limits.get(DEFAULT, math.inf))
    return min(limit, limits.get("ChargePointMaxProfile", math.inf))


class Outlet(SimulatedDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide, changed: asyncio.Event) -> None:
        super().__init__(device, plant)
        self.profiles: dict[int, ChargingProfile] = {}
        self.transaction_id: int | None = None
        self.car: float | None = None
        self.reported_status = ""
        self.metered_s = -math.inf
        self._changed = changed
        self._started_s = time.time()
        self._limit_a = math.inf

    @property
    def status(self) -> str:
        if self.values["fault"]:
            return "Faulted"
        if self.transaction_id is None:
            return "Preparing" if self.values.get("plugged") else "Available"
        if self.values.get("charge_kw", 0) > 0:
            return "Charging"
        return "SuspendedEV" if self._limit_a else "SuspendedEVSE"

    def set_transaction(self, transaction_id: int | None) -> None:
        self.transaction_id, self.car = transaction_id, self.values.get("session")
        self._started_s = time.time()
        self.profiles = {
            n: p for n, p in self.profiles.items() if p["charging_profile_purpose"] != TRANSACTION
        }
        self.apply_profiles()

    def apply_profiles(self) -> None:
        if (limit_a := limit_of(self.profiles.values(), time.time(), self._started_s)) != self._limit_a:
            self._limit_a = limit_a
            self._plant.on_write("limit_a", limit_a)

    def samples(self) -> list[dict[str, str]]:
        wanted = [("charge_kw", 1000, {"measurand": "Power.Active.Import", "unit": "W"})]
        wanted += [("soc", 100, {"measurand": "SoC", "unit": "Percent"})]
        for phase in PHASES:
            kind = {"measurand": "Current.Import", "unit": "A", "phase": phase}
            wanted.append((f"current_{phase.lower()}_a", 1, kind))
        return [
            {"value": f"{self._shown(p) * per:.2f}", **kind} for p, per, kind in wanted if p in self.values
        ]

    def meter_is_due(self, interval_s: float) -> bool:
        now_s = self._plant.monotonic()
        if is_due := self.transaction_id is not None and now_s - self.metered_s >= interval_s:
            self.metered_s = now_s
        return is_due

    def _show(self, supplied: Container[str] | None = None) -> None:
        self.apply_profiles()
        self._changed.set()


class ChargePoint:
    def __init__(self, endpoint: OcppEndpoint) -> None:
        self.outlets: dict[int, Outlet] = {}
        self.configuration = {RATE_UNIT: "Current", STACK_LEVEL: "8", SAMPLED: "", INTERVAL: "60"}
        self.changed = asyncio.Event()
        self._endpoint = endpoint
        self._task: asyncio.Task[None] | None = None

    @property
    def fault(self) -> ProtocolFault | None:
        return next((outlet.fault for outlet in self.outlets.values() if outlet.fault), None)

    def add(self, device: DeviceSettings, plant: PlantSide) -> Outlet:
        assert device.ocpp
        self.outlets[device.ocpp.connector] = outlet = Outlet(device, plant, self.changed)
        return outlet

    async def start(self) -> None:
        self._task = asyncio.create_task(self._keep_dialling())

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def _keep_dialling(self) -> None:
        while True:
            if self.fault in TALKING:
                with suppress(OSError, WebSocketException, OCPPError):
                    await self._dial()
            await asyncio.sleep(REDIAL_S)

    async def _dial(self) -> None:
        endpoint, headers, context = self._endpoint, {}, None
        if endpoint.password:
            password = endpoint.password.get_secret_value()
            headers["Authorization"] = build_authorization_basic(endpoint.station, password)
        if endpoint.tls:
            context = ssl.create_default_context(cafile=endpoint.tls.cert)
            context.check_hostname, context.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
        host = f"[{endpoint.host}]" if ":" in endpoint.host else endpoint.host
        url = f"{'wss' if context else 'ws'}://{host}:{endpoint.port}/{quote(endpoint.station, safe='')}"
        async with connect(
            url,
            subprotocols=SUBPROTOCOLS,
            additional_headers=headers,
            ssl=context,
            proxy=None,
            logger=wire_log,
        ) as connection:
            dialogue = _OcppHandlers(self, endpoint.station, connection)
            tasks = [asyncio.create_task(work) for work in (dialogue.start(), dialogue.report())]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)


class _OcppHandlers(v16.ChargePoint):  # type: ignore[misc]
    def __init__(self, point: ChargePoint, name: str, connection: object) -> None:
        super().__init__(name, connection, RESPONSE_S, wire_log)
        self._point = point

    async def report(self) -> None:
        await self.call(call.BootNotification("simulated charger", "emsd"))
        for outlet in self._point.outlets.values():
            outlet.reported_status = ""
        while self._point.fault in TALKING:
            self._point.changed.clear()
            for connector_id, outlet in self._point.outlets.items():
                await self._report_transaction(connector_id, outlet)
                await self._report_state(connector_id, outlet)
            await self._point.changed.wait()

    async def _report_transaction(self, connector_id: int, outlet: Outlet) -> None:
        has_left = not outlet.values.get("plugged") or outlet.values.get("session") != outlet.car
        if outlet.transaction_id is not None and has_left:
            await self.call(call.StopTransaction(0, utc_stamp(time.time()), outlet.transaction_id))
            outlet.set_transaction(None)
        if outlet.transaction_id is None and outlet.values.get("plugged"):
            reply = await self.call(
                call.StartTransaction(connector_id, "simulated", 0, utc_stamp(time.time()))
            )
            outlet.set_transaction(reply.transaction_id)

    async def _report_state(self, connector_id: int, outlet: Outlet) -> None:
        if outlet.status != outlet.reported_status:
            outlet.reported_status, outlet.metered_s = outlet.status, -math.inf
            error = "OtherError" if outlet.status == "Faulted" else "NoError"
            await self.call(call.StatusNotification(connector_id, error, outlet.status))
        if outlet.meter_is_due(float(self._point.configuration[INTERVAL])) and outlet.samples():
            values = [{"timestamp": utc_stamp(time.time()), "sampled_value": outlet.samples()}]
            await self.call(call.MeterValues(connector_id, values, outlet.transaction_id))

    @on("GetConfiguration")
    def _on_get_configuration(self, **_: Any) -> Any:
        entries = self._point.configuration.items()
        return call_result.GetConfiguration([{"key": k, "readonly": False, "value": v} for k, v in entries])

    @on("ChangeConfiguration")
    def _on_change_configuration(self, key: str, value: str) -> Any:
        if key != SAMPLED and not (key == INTERVAL and value.isdecimal()):
            return call_result.ChangeConfiguration("Rejected")
        self._point.configuration[key] = value
        return call_result.ChangeConfiguration("Accepted")

    @on("TriggerMessage")
    def _on_trigger(self, **_: Any) -> Any:
        for outlet in self._point.outlets.values():
            outlet.reported_status = ""
        self._point.changed.set()
        return call_result.TriggerMessage("Accepted")

    @on("SetChargingProfile")
    async def _on_profile(self, connector_id: int, cs_charging_profiles: ChargingProfile) -> Any:
        if (fault := self._point.fault) is ProtocolFault.EXCEPTION:
            raise InternalError
        await asyncio.sleep(fault.delay_s if fault else 0)
        profile = cs_charging_profiles
        outlets = [outlet for number, outlet in self._point.outlets.items() if connector_id in (0, number)]
        if profile["charging_profile_purpose"] == TRANSACTION:
            running = [outlet for outlet in outlets if outlet.transaction_id is not None]
            outlets = [
                o for o in running if profile.get("transaction_id", o.transaction_id) == o.transaction_id
            ]
        if not outlets or profile["charging_schedule"]["charging_rate_unit"] != "A":
            return call_result.SetChargingProfile("Rejected")
        for outlet in outlets:
            outlet.profiles[profile["charging_profile_id"]] = profile
            outlet.apply_profiles()
        return call_result.SetChargingProfile("Accepted")

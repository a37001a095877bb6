"""One charger's connection: answers its calls, and finds out what it can do."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol

from ocpp import routing
from ocpp.exceptions import OCPPError, UnknownCallErrorCodeError
from ocpp.v16 import ChargePoint, call, call_result
from websockets.exceptions import ConnectionClosed

from drivers.driver import DeviceError, Unreachable
from drivers.ocpp.metering import MEASURANDS
from drivers.ocpp.settings import OcppEndpoint
from drivers.times import utc_stamp

RESPONSE_S = 10
BOOT_WAIT_S = 2.0
"""Not every charger sends a BootNotification when it reconnects."""
HEARTBEAT_S = 60
SAMPLE_S = 4
RATE_UNIT, STACK_LEVEL = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"
SAMPLED, INTERVAL = "MeterValuesSampledData", "MeterValueSampleInterval"

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
on: Callable[..., Decorator] = routing.on
after: Callable[..., Decorator] = routing.after

wire_log = logging.getLogger(f"{__name__}.wire")
wire_log.disabled = True  # The libraries would log every frame, with card numbers and keys.


class Connector(Protocol):
    def take_status(self, status: str) -> None: ...

    def take_transaction(self, transaction_id: int | None) -> None: ...

    def take_meter_value(self, meter_value: Mapping[str, Any]) -> None: ...

    def lose_contact(self) -> None: ...


class Station:
    """What is known of a charger, across its connections."""

    def __init__(self, endpoint: OcppEndpoint) -> None:
        self.endpoint = endpoint
        self.connectors: dict[int, Connector] = {}
        self.transactions: dict[int, int] = {}
        """The connector of each running transaction."""
        self.configuration: dict[str, str] = {}
        self.session: Session | None = None
        self.setups = 0
        self.faulted = False
        self.absence = f"{endpoint.station} has not connected to port {endpoint.port}"
        self._last_transaction_id = 0

    def next_transaction_id(self) -> int:
        """From the clock, so that a restart of emsd does not use an id again."""
        self._last_transaction_id = max(self._last_transaction_id + 1, int(time.time()) % 2**30)
        return self._last_transaction_id

    def set_transaction(self, connector_id: int, transaction_id: int | None) -> None:
        self.transactions = {each: at for each, at in self.transactions.items() if at != connector_id}
        if connector := self.connectors.get(connector_id):
            if transaction_id is not None:
                self.transactions[transaction_id] = connector_id
            connector.take_transaction(transaction_id)


def _lenient(action: str) -> Decorator:
    """Chargers bend the schema, and a refusal makes some repeat the call for ever."""
    return on(action, skip_schema_validation=True)


class Session(ChargePoint):  # type: ignore[misc]
    def __init__(self, station: Station, connection: Any, *, read_only: bool) -> None:
        super().__init__(station.endpoint.station, connection, RESPONSE_S, wire_log)
        self.is_set_up = False
        self.connection = connection
        self._station, self._read_only = station, read_only
        self._booted = asyncio.Event()
        self._closed = asyncio.get_running_loop().create_future()

    async def serve(self) -> None:
        setting_up = asyncio.create_task(self._set_up_after_each_boot())
        try:
            async for frame in self.connection:
                with suppress(TypeError, AttributeError, ValueError, RecursionError):
                    await self.route_message(frame)
        except ConnectionClosed:
            pass
        finally:
            setting_up.cancel()
            self._closed.set_result(None)

    async def ask(self, request: object) -> Any:
        """Raises DeviceError unless the charger answers properly."""
        asking = asyncio.create_task(self.call(request, suppress=False, skip_schema_validation=True))
        try:
            await asyncio.wait([asking, self._closed], return_when=asyncio.FIRST_COMPLETED)
            if not asking.done():
                raise Unreachable(f"{self.id} has disconnected")
            return asking.result()
        except (TimeoutError, ConnectionClosed):
            raise Unreachable(f"{self.id} does not answer") from None
        except (OCPPError, UnknownCallErrorCodeError, TypeError) as error:
            raise DeviceError(f"{self.id} answered with {type(error).__name__}") from None
        finally:
            asking.cancel()

    async def accepts(self, request: object) -> bool:
        """Raises Unreachable if the charger does not answer."""
        try:
            return (await self.ask(request)).status in ("Accepted", "RebootRequired")
        except Unreachable:
            raise
        except DeviceError:
            return False

    async def _set_up_after_each_boot(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._booted.wait(), BOOT_WAIT_S)
        while True:
            self._booted.clear()
            await self._read_configuration()
            self.is_set_up = True
            self._station.setups += 1
            # A call that goes unanswered holds up the next limit, so its like is not sent again.
            with suppress(Unreachable):
                if not self._read_only:
                    await self._configure(SAMPLED, [",".join(MEASURANDS[:count]) for count in (4, 3, 2, 1)])
                    await self._configure(INTERVAL, [str(seconds) for seconds in (SAMPLE_S, 10, 30)])
            with suppress(Unreachable):
                for connector_id in self._station.connectors:
                    for message in ("StatusNotification", "MeterValues"):
                        await self.accepts(call.TriggerMessage(message, connector_id))
            await self._booted.wait()

    async def _read_configuration(self) -> None:
        with suppress(DeviceError):
            request = call.GetConfiguration([RATE_UNIT, STACK_LEVEL, SAMPLED, INTERVAL])
            entries = (await self.ask(request)).configuration_key
            self._station.configuration = {
                str(entry.get("key")): str(entry.get("value", ""))
                for entry in (entries if isinstance(entries, list) else ())
                if isinstance(entry, dict)
            }

    async def _configure(self, key: str, choices: list[str]) -> None:
        """Takes the first choice that the charger has or accepts."""
        configuration = self._station.configuration
        for value in choices:
            is_set = set(value.split(",")) <= set(configuration.get(key, "").replace(" ", "").split(","))
            if is_set or await self.accepts(call.ChangeConfiguration(key, value)):
                configuration[key] = value
                return

    def _tag_info(self, id_tag: object) -> dict[str, str]:
        endpoint = self._station.endpoint
        known = {tag.casefold() for tag in (*(endpoint.id_tags or ()), endpoint.start_tag) if tag}
        return {
            "status": "Accepted" if endpoint.id_tags is None or str(id_tag).casefold() in known else "Invalid"
        }

    @_lenient("BootNotification")
    def _on_boot(self, **_: Any) -> Any:
        return call_result.BootNotification(utc_stamp(time.time()), HEARTBEAT_S, "Accepted")

    @after("BootNotification")
    def _after_boot(self, **_: Any) -> None:
        self._station.faulted = False
        self._booted.set()

    @_lenient("Heartbeat")
    def _on_heartbeat(self, **_: Any) -> Any:
        return call_result.Heartbeat(utc_stamp(time.time()))

    @_lenient("Authorize")
    def _on_authorize(self, id_tag: str, **_: Any) -> Any:
        return call_result.Authorize(self._tag_info(id_tag))

    @_lenient("StatusNotification")
    def _on_status(self, connector_id: int, status: str, **_: Any) -> Any:
        if connector_id == 0:
            self._station.faulted = status == "Faulted"
        elif connector := self._station.connectors.get(connector_id):
            if status == "Available":
                self._station.set_transaction(connector_id, None)
            connector.take_status(status)
        return call_result.StatusNotification()

    @after("StatusNotification")
    async def _start_charging(self, connector_id: int, status: str, **_: Any) -> None:
        tag = self._station.endpoint.start_tag
        if tag and status == "Preparing" and connector_id in self._station.connectors and not self._read_only:
            with suppress(Unreachable):
                await self.accepts(call.RemoteStartTransaction(tag, connector_id))

    @_lenient("StartTransaction")
    def _on_start(self, connector_id: int, id_tag: str, **_: Any) -> Any:
        transaction_id = self._station.next_transaction_id()
        self._station.set_transaction(connector_id, transaction_id)
        return call_result.StartTransaction(transaction_id, self._tag_info(id_tag))

    @_lenient("StopTransaction")
    def _on_stop(self, transaction_id: int, **_: Any) -> Any:
        if transaction_id in self._station.transactions:
            self._station.set_transaction(self._station.transactions[transaction_id], None)
        return call_result.StopTransaction()

    @_lenient("MeterValues")
    def _on_meter_values(self, connector_id: int, meter_value: list[Any], **rest: Any) -> Any:
        if connector := self._station.connectors.get(connector_id):
            # After a restart of emsd, this is the only word of a transaction that is running.
            if isinstance(transaction_id := rest.get("transaction_id"), int) and transaction_id > 0:
                self._station.set_transaction(connector_id, transaction_id)
            for each in meter_value:
                connector.take_meter_value(each)
        return call_result.MeterValues()

    @_lenient("DataTransfer")
    def _on_data_transfer(self, **_: Any) -> Any:
        return call_result.DataTransfer("UnknownVendorId")

    @_lenient("DiagnosticsStatusNotification")
    def _on_diagnostics(self, **_: Any) -> Any:
        return call_result.DiagnosticsStatusNotification()

    @_lenient("FirmwareStatusNotification")
    def _on_firmware(self, **_: Any) -> Any:
        return call_result.FirmwareStatusNotification()

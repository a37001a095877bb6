"""The messages of OCPP 2.0.1. What the site file calls a connector is an EVSE here."""

import math
from collections.abc import Mapping

from websockets.asyncio.connection import Connection

from drivers.ocpp.clock import Stamp, unix_s_of
from drivers.ocpp.connector import IN_TRANSACTION, WAITING, Connector, Transaction
from drivers.ocpp.rpc import Handler, Payload
from drivers.ocpp.schedules import TRANSACTION
from drivers.ocpp.session import Session
from drivers.ocpp.settings import RateUnit
from drivers.ocpp.starting import Card, EndedBy
from drivers.ocpp.station import Key, Station

VARIABLES = {
    Key.RATE_UNIT: ("SmartChargingCtrlr", "RateUnit"),
    Key.STACK_LEVEL: ("SmartChargingCtrlr", "ProfileStackLevel"),
    Key.MEASURANDS: ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    Key.INTERVAL: ("SampledDataCtrlr", "TxUpdatedInterval"),
}
ONLY_ACKNOWLEDGED = (
    *("ClearedChargingLimit", "FirmwareStatusNotification", "LogStatusNotification", "NotifyChargingLimit"),
    *("NotifyEvent", "NotifyMonitoringReport", "NotifyReport", "ReportChargingProfiles"),
    *("ReservationStatusUpdate", "SecurityEventNotification"),
)
PRECEDENCE = ("Occupied", "Available", "Reserved", "Faulted", "Unavailable")
"""An EVSE with several plugs has the first of these statuses that one of them has."""
MOST_PLUGS = 8
PHASES_OF = {"AC_single_phase": 1, "AC_two_phase": 2, "AC_three_phase": 3}
MOST_KWH = 2000


class Session201(Session):
    version = "2.0.1"

    def __init__(self, station: Station, connection: Connection, *, read_only: bool) -> None:
        super().__init__(station, connection, read_only=read_only)
        self._plugs: dict[int, dict[int, tuple[str, Stamp]]] = {number: {} for number in station.connectors}

    def _handlers(self) -> Mapping[str, Handler]:
        return dict.fromkeys(ONLY_ACKNOWLEDGED, lambda _: {}) | {
            "Authorize": self._token_info,
            "StatusNotification": self._on_status,
            "TransactionEvent": self._on_event,
            "MeterValues": self._on_meter_values,
            "NotifyEVChargingNeeds": self._on_needs,
            "NotifyEVChargingSchedule": lambda _: {"status": "Accepted"},
        }

    async def _read_configuration(self) -> dict[Key, str]:
        values = {}
        for key in VARIABLES:  # A charger may take no more than one in a call.
            reply = await self._attempt("GetVariables", {"getVariableData": [_variable(key)]})
            if reply and (result := reply["getVariableResult"][0])["attributeStatus"] == "Accepted":
                values[key] = result.get("attributeValue", "")
        return values

    async def _change(self, key: Key, value: str) -> str | None:
        call = {"setVariableData": [_variable(key) | {"attributeValue": value}]}
        reply = await self._attempt("SetVariables", call)
        return reply["setVariableResult"][0]["attributeStatus"] if reply else None

    async def _probe(self) -> None:
        await self.peer.call("GetVariables", {"getVariableData": [_variable(Key.INTERVAL)]})

    async def request_status(self, connector: int) -> None:
        for plug in list(self._plugs[connector]) or [1]:
            await self._trigger("StatusNotification", {"id": connector, "connectorId": plug})
        await self._trigger("TransactionEvent", {"id": connector})

    async def request_samples(self, connector: int) -> None:
        # A triggered MeterValues holds the clock-aligned measurands, which are often only the energy.
        found = self.station.connectors.get(connector)
        await self._trigger(
            "TransactionEvent" if found and found.transaction else "MeterValues", {"id": connector}
        )

    async def request_start(self, connector: int, card: Card) -> None:
        self.station.last_id += 1
        token = {"idToken": card.id, "type": card.type}
        call = {"evseId": connector, "idToken": token, "remoteStartId": self.station.last_id}
        await self._attempt("RequestStartTransaction", call)

    async def set_profile(self, connector: int, profile: Payload) -> bool:
        if profile["chargingProfilePurpose"] == TRANSACTION and "transactionId" not in profile:
            return False
        profile = dict(profile)
        profile["id"] = profile.pop("chargingProfileId")
        profile["chargingSchedule"] = [{"id": profile["id"], **profile["chargingSchedule"]}]
        return await self._accepts("SetChargingProfile", {"evseId": connector, "chargingProfile": profile})

    async def clear_profiles(self, connector: int, purpose: str) -> None:
        criteria = {"evseId": connector, "chargingProfilePurpose": purpose}
        await self._attempt("ClearChargingProfile", {"chargingProfileCriteria": criteria})

    async def composite_schedule(self, connector: int, duration_s: int, unit: RateUnit) -> Payload | None:
        call = {"evseId": connector, "duration": duration_s, "chargingRateUnit": unit}
        reply = await self._attempt("GetCompositeSchedule", call)
        return reply.get("schedule") if reply.get("status") == "Accepted" else None

    async def _trigger(self, message: str, evse: Payload) -> None:
        await self._attempt(
            "TriggerMessage", {"requestedMessage": message, **({"evse": evse} if evse["id"] else {})}
        )

    def _token_info(self, call: Payload) -> Payload:
        if "idToken" not in call:
            return {}
        is_admitted = self.station.admits(call["idToken"]["idToken"])
        return {"idTokenInfo": {"status": "Accepted" if is_admitted else "Invalid"}}

    def _on_status(self, call: Payload) -> Payload:
        stamp, status = self.station.stamp(call["timestamp"]), call["connectorStatus"]
        if call["evseId"] == 0:
            self.station.take_status(status == "Faulted", stamp)
        elif (connector := self.station.connector(call["evseId"])) and 0 <= call["connectorId"] <= MOST_PLUGS:
            plugs, plug = self._plugs[connector.number], call["connectorId"]
            others = [each for number, (each, _) in plugs.items() if number != plug]
            if plug not in plugs or not stamp.is_before(plugs[plug][1]):
                plugs[plug] = status, stamp
            status = min([status, *others], key=PRECEDENCE.index)
            connector.take_status(_occupied_status(connector) if status == "Occupied" else status, stamp)
        return {}

    def _on_event(self, call: Payload) -> Payload:
        station, info, reply = self.station, call["transactionInfo"], self._token_info(call)
        stamp = station.stamp(call["timestamp"], is_queued=call.get("offline", False))
        # Only the first event has to name the EVSE.
        if "evse" in call:
            connector = station.connector(call["evse"]["id"])
        else:
            connector = station.connector_of(info["transactionId"]) or station.only_connector
        if not connector:
            return reply
        transaction = Transaction(info["transactionId"], stamp.emsd_s, is_authorised=False)
        if call["eventType"] == "Ended":
            is_running = station.connector_of(transaction.id) is connector
            if is_running or (not connector.transaction and connector.may_concern(transaction.id, stamp)):
                connector.end_transaction(transaction.id, EndedBy.of(info.get("stoppedReason")), stamp)
        elif connector.take_transaction(transaction, stamp):
            if reply and reply["idTokenInfo"]["status"] == "Accepted":
                connector.take_card(Card(call["idToken"]["idToken"], call["idToken"]["type"]))
            if call["triggerReason"] in ("StopAuthorized", "Deauthorized", "RemoteStop"):
                connector.starter.note_end(EndedBy.INTENT)
            if (state := info.get("chargingState")) in IN_TRANSACTION:
                connector.take_state(state)
            elif state == "EVConnected" or (state and connector.status in IN_TRANSACTION):
                connector.take_state("Preparing" if state == "EVConnected" else "Finishing")
        station.take_meter_values(connector.number, call.get("meterValue", ()), transaction.id)
        return reply

    def _on_meter_values(self, call: Payload) -> Payload:
        self.station.newest_stamp(call["meterValue"])
        self.station.take_meter_values(call["evseId"], call["meterValue"])
        return {}

    def _on_needs(self, call: Payload) -> Payload:
        if not (connector := self.station.connector(call["evseId"])):
            return {"status": "Rejected"}
        departure_s = unix_s_of(call["chargingNeeds"].get("departureTime"))
        connector.take_needs(
            _points_of(call["chargingNeeds"]), departure_s and departure_s - self.station.clock.offset_s
        )
        return {"status": "Rejected" if self.read_only else "Accepted"}


def _variable(key: Key) -> Payload:
    component, variable = VARIABLES[key]
    return {"component": {"name": component}, "variable": {"name": variable}}


def _occupied_status(connector: Connector) -> str:
    """Return the state of an `Occupied` connector, which only its transaction's events tell."""
    if connector.transaction and connector.transaction.state:
        return connector.transaction.state
    return connector.status if connector.status in (*WAITING, *IN_TRANSACTION) else "Preparing"


def _points_of(needs: Payload) -> dict[str, float]:
    """Return what a car has told the charger by ISO 15118, without impossible values."""
    told = needs.get("acChargingParameters", {}) | needs.get("dcChargingParameters", {})
    soc, capacity_kwh = (
        told.get("stateOfCharge", math.nan) / 100,
        told.get("evEnergyCapacity", math.nan) / 1000,
    )
    to_full_kwh = (told.get("fullSoC", 100) / 100 - soc) * capacity_kwh
    points = {
        "requested_kwh": told.get("energyAmount", 0) / 1000 or to_full_kwh,
        "capacity_kwh": capacity_kwh,
        "target_soc": told["fullSoC"] / 100 if 0 < told.get("fullSoC", 0) <= 100 else math.nan,
        "phases": PHASES_OF.get(needs["requestedEnergyTransfer"], math.nan),
    }
    possible = {point: value for point, value in points.items() if 0 < value <= MOST_KWH}
    return possible | ({"soc": soc} if 0 <= soc <= 1 else {})

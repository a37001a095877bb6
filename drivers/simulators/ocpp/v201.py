"""A simulated charge point's messages in OCPP 2.0.1. Its cars state their needs, as by ISO 15118."""

from collections.abc import Mapping
from itertools import count
from uuid import uuid4

from drivers.ocpp.connector import IN_TRANSACTION, PLUGGED
from drivers.ocpp.rpc import Handler, Payload
from drivers.ocpp.station import Key
from drivers.ocpp.v201 import VARIABLES
from drivers.simulators.ocpp.dialogue import Dialogue
from drivers.simulators.ocpp.outlet import Event, Outlet
from drivers.times import HOUR_S, utc_stamp

EVENTS = {
    "start": ("Started", "Authorized"),
    "stop": ("Ended", "ChargingStateChanged"),
    "status": ("Updated", "ChargingStateChanged"),
    "samples": ("Updated", "MeterValuePeriodic"),
}
SEQUENCE = count()


class Dialogue201(Dialogue):
    version = "2.0.1"
    boot = {"chargingStation": {"vendorName": "emsd", "model": "simulated charger"}, "reason": "PowerUp"}
    amperes = "A"

    def _handlers(self) -> Mapping[str, Handler]:
        return {
            "GetVariables": lambda call: {"getVariableResult": [*map(self._get, call["getVariableData"])]},
            "SetVariables": lambda call: {"setVariableResult": [*map(self._set, call["setVariableData"])]},
            "TriggerMessage": lambda call: self._trigger(
                call["requestedMessage"], call.get("evse", {}).get("id")
            ),
            "RequestStartTransaction": lambda call: self._start(
                call.get("evseId"), call["idToken"]["idToken"]
            ),
            "SetChargingProfile": lambda call: self._set_profile(
                call["evseId"], _as_in_v16(call["chargingProfile"])
            ),
            "ClearChargingProfile": self._on_clear,
            "GetCompositeSchedule": self._on_composite,
        }

    async def _report(self, event: Event) -> None:
        stamp, number, transaction = utc_stamp(event.time_s), event.outlet.number, event.transaction
        if event.kind == "status":
            status = "Occupied" if event.status in PLUGGED else event.status
            call = {"timestamp": stamp, "connectorStatus": status, "evseId": number, "connectorId": 1}
            await self._send("StatusNotification", call)
        if transaction and event.kind == "start":
            transaction.id = transaction.id or str(uuid4())
        is_of_station = event.kind == "samples" and "station_meter" in self._habits
        if transaction and transaction.id and not is_of_station:
            await self._send("TransactionEvent", self._transaction_event(event))
        elif event.kind == "samples":
            call = {"evseId": 0 if is_of_station else number, "meterValue": self._meter_values(event)}
            await self._send("MeterValues", call)
        if (
            event.kind == "start"
            and transaction is event.outlet.transaction
            and (needs := _needs(event.outlet))
        ):
            await self._send("NotifyEVChargingNeeds", {"evseId": number, "chargingNeeds": needs})

    def _transaction_event(self, event: Event) -> Payload:
        assert event.transaction
        kind, trigger = EVENTS[event.kind]
        info = {"transactionId": event.transaction.id}
        call: Payload = {"eventType": kind, "triggerReason": trigger, "transactionInfo": info}
        call |= {
            "timestamp": utc_stamp(event.time_s),
            "seqNo": next(SEQUENCE),
            "evse": {"id": event.outlet.number},
        }
        if event.kind == "stop":
            info["stoppedReason"] = event.reason
        else:
            info["chargingState"] = event.status if event.status in IN_TRANSACTION else "EVConnected"
        if event.kind == "start":
            call["idToken"] = {"idToken": event.transaction.card, "type": "ISO14443"}
        if event.kind == "samples":
            call["meterValue"] = self._meter_values(event)
        return call

    def _meter_values(self, event: Event) -> list[Payload]:
        samples = [
            {"measurand": it.measurand, "unitOfMeasure": {"unit": it.unit}, "value": round(it.value, 2)}
            | ({"phase": it.phase} if it.phase else {})
            for it in event.samples
        ]
        return self._entries(event, samples)

    def _get(self, wanted: Payload) -> Payload:
        if key := _key_of(wanted):
            return _result(wanted, "Accepted") | {"attributeValue": self._hardware.configuration[key]}
        return _result(wanted, "UnknownVariable")

    def _set(self, wanted: Payload) -> Payload:
        return _result(wanted, self._change(_key_of(wanted), wanted["attributeValue"]))

    def _on_clear(self, call: Payload) -> Payload:
        criteria = call.get("chargingProfileCriteria", {})
        return self._clear(criteria.get("evseId"), criteria.get("chargingProfilePurpose"))

    def _on_composite(self, call: Payload) -> Payload:
        if not (schedule := self._composite(number := call["evseId"], call["duration"])):
            return {"status": "Rejected"}
        start = utc_stamp(self._outlets[number].clock_s)
        return {"status": "Accepted", "schedule": schedule | {"evseId": number, "scheduleStart": start}}


def _key_of(wanted: Payload) -> Key | None:
    names = wanted["component"]["name"], wanted["variable"]["name"]
    return next((key for key, each in VARIABLES.items() if each == names), None)


def _result(wanted: Payload, status: str) -> Payload:
    return {"component": wanted["component"], "variable": wanted["variable"], "attributeStatus": status}


def _as_in_v16(profile: Payload) -> Payload:
    return profile | {"chargingProfileId": profile["id"], "chargingSchedule": profile["chargingSchedule"][0]}


def _needs(outlet: Outlet) -> Payload | None:
    """Return the car's needs. Only a car on direct current can state its state of charge."""
    values = outlet.known
    if "requested_kwh" not in values:
        return None
    told = {"energyAmount": round(1000 * max(values["requested_kwh"] - outlet.charged_kwh, 0.0))}
    told |= {"evMaxCurrent": 32, "evMaxVoltage": 400}
    needs: Payload = {}
    if "departure_in_h" in values:
        needs["departureTime"] = utc_stamp(outlet.clock_s + HOUR_S * values["departure_in_h"])
    if "soc" in values and "capacity_kwh" in values:
        told |= {
            "stateOfCharge": round(100 * values["soc"]),
            "evEnergyCapacity": round(1000 * values["capacity_kwh"]),
        }
        return needs | {"requestedEnergyTransfer": "DC", "dcChargingParameters": told}
    transfer = "AC_single_phase" if values.get("phases") == 1 else "AC_three_phase"
    return needs | {"requestedEnergyTransfer": transfer, "acChargingParameters": told | {"evMinCurrent": 6}}

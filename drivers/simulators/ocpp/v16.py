"""A simulated charge point's messages in OCPP 1.6J."""

from collections.abc import Mapping

from drivers.ocpp.rpc import Handler, Payload
from drivers.ocpp.v16 import KEYS
from drivers.simulators.ocpp.dialogue import Dialogue
from drivers.simulators.ocpp.outlet import Event
from drivers.times import utc_stamp


class Dialogue16(Dialogue):
    version = "1.6"
    boot = {"chargePointVendor": "emsd", "chargePointModel": "simulated charger"}
    amperes = "Current"

    def _handlers(self) -> Mapping[str, Handler]:
        return {
            "GetConfiguration": self._on_get_configuration,
            "ChangeConfiguration": self._on_change_configuration,
            "TriggerMessage": lambda call: self._trigger(call["requestedMessage"], call.get("connectorId")),
            "RemoteStartTransaction": lambda call: self._start(call.get("connectorId"), call["idTag"]),
            "SetChargingProfile": lambda call: self._set_profile(
                call["connectorId"], call["csChargingProfiles"]
            ),
            "ClearChargingProfile": lambda call: self._clear(
                call.get("connectorId"), call.get("chargingProfilePurpose")
            ),
            "GetCompositeSchedule": self._on_composite,
        }

    async def _report(self, event: Event) -> None:
        stamp, transaction = {"timestamp": utc_stamp(event.time_s)}, event.transaction
        where = {"connectorId": event.outlet.number}
        whose = {"transactionId": transaction.id} if transaction and transaction.id else {}
        if event.kind == "status":
            error = "OtherError" if event.status == "Faulted" else "NoError"
            await self._send(
                "StatusNotification", {**where, **stamp, "errorCode": error, "status": event.status}
            )
        elif event.kind == "start" and transaction:
            call = {**where, **stamp, "idTag": transaction.card, "meterStart": event.energy_wh}
            transaction.id = (await self._send("StartTransaction", call)).get("transactionId", -1)
        elif event.kind == "stop":
            await self._send(
                "StopTransaction", {**whose, **stamp, "meterStop": event.energy_wh, "reason": event.reason}
            )
        else:
            samples = [
                {"measurand": it.measurand, "unit": it.unit, "value": f"{it.value:.2f}"}
                | ({"phase": it.phase} if it.phase else {})
                for it in event.samples
            ]
            where = {"connectorId": 0} if "station_meter" in self._habits else where
            await self._send("MeterValues", {**where, **whose, "meterValue": self._entries(event, samples)})

    def _on_get_configuration(self, _: Payload) -> Payload:
        values = self._hardware.configuration.items()
        return {
            "configurationKey": [{"key": KEYS[key], "readonly": False, "value": it} for key, it in values]
        }

    def _on_change_configuration(self, call: Payload) -> Payload:
        key = next((key for key, name in KEYS.items() if name == call["key"]), None)
        return {"status": self._change(key, call["value"])}

    def _on_composite(self, call: Payload) -> Payload:
        schedule = self._composite(call["connectorId"], call["duration"])
        return {"status": "Accepted", "chargingSchedule": schedule} if schedule else {"status": "Rejected"}

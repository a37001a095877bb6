"""The messages of OCPP 1.6J."""

import time
from collections.abc import Mapping

from drivers.ocpp.connector import IN_TRANSACTION, Connector, Transaction
from drivers.ocpp.rpc import Handler, Payload
from drivers.ocpp.session import Session
from drivers.ocpp.settings import RateUnit
from drivers.ocpp.starting import Card, EndedBy
from drivers.ocpp.station import Key
from drivers.times import DAY_S

KEYS = {
    Key.RATE_UNIT: "ChargingScheduleAllowedChargingRateUnit",
    Key.STACK_LEVEL: "ChargeProfileMaxStackLevel",
    Key.MEASURANDS: "MeterValuesSampledData",
    Key.INTERVAL: "MeterValueSampleInterval",
}
ONLY_ACKNOWLEDGED = (
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "LogStatusNotification"),
    *("SecurityEventNotification", "SignedFirmwareStatusNotification"),
)
ID_PERIOD_S = 2**30
"""A transaction's id is its start on emsd's clock, modulo this. So a restart of emsd uses none again."""
LONGEST_TRANSACTION_S = 30 * DAY_S


class Session16(Session):
    version = "1.6"

    def _handlers(self) -> Mapping[str, Handler]:
        return dict.fromkeys(ONLY_ACKNOWLEDGED, lambda _: {}) | {
            "Authorize": lambda call: {"idTagInfo": self._tag_info(call["idTag"])},
            "StatusNotification": self._on_status,
            "StartTransaction": self._on_start,
            "StopTransaction": self._on_stop,
            "MeterValues": self._on_meter_values,
        }

    async def _read_configuration(self) -> dict[Key, str]:
        # A charger may limit how many keys one call names, but it gives all when none is named.
        reply = await self._attempt("GetConfiguration", {"key": list(KEYS.values())})
        entries = (reply or await self._attempt("GetConfiguration", {})).get("configurationKey")
        values = {
            str(entry.get("key")).lower(): str(entry.get("value", ""))
            for entry in (entries if isinstance(entries, list) else ())
            if isinstance(entry, dict)
        }
        return {key: values[name.lower()] for key, name in KEYS.items() if name.lower() in values}

    async def _change(self, key: Key, value: str) -> str | None:
        return (await self._attempt("ChangeConfiguration", {"key": KEYS[key], "value": value})).get("status")

    async def _probe(self) -> None:
        await self.peer.call("GetConfiguration", {"key": [KEYS[Key.INTERVAL]]})

    async def request_status(self, connector: int) -> None:
        await self._trigger("StatusNotification", connector)

    async def request_samples(self, connector: int) -> None:
        await self._trigger("MeterValues", connector)

    async def request_start(self, connector: int, card: Card) -> None:
        await self._attempt("RemoteStartTransaction", {"idTag": card.id, "connectorId": connector})

    async def set_profile(self, connector: int, profile: Payload) -> bool:
        call = {"connectorId": connector, "csChargingProfiles": profile}
        return await self._accepts("SetChargingProfile", call)

    async def clear_profiles(self, connector: int, purpose: str) -> None:
        await self._attempt(
            "ClearChargingProfile", {"connectorId": connector, "chargingProfilePurpose": purpose}
        )

    async def composite_schedule(self, connector: int, duration_s: int, unit: RateUnit) -> Payload | None:
        call = {"connectorId": connector, "duration": duration_s, "chargingRateUnit": unit}
        reply = await self._attempt("GetCompositeSchedule", call)
        return reply.get("chargingSchedule") if reply.get("status") == "Accepted" else None

    async def _trigger(self, message: str, connector: int) -> None:
        whose = {"connectorId": connector} if connector else {}
        await self._attempt("TriggerMessage", {"requestedMessage": message, **whose})

    def _tag_info(self, id_tag: object) -> Payload:
        return {"status": "Accepted" if self.station.admits(str(id_tag)) else "Invalid"}

    def _on_status(self, call: Payload) -> Payload:
        stamp = self.station.stamp(call.get("timestamp"))
        if call["connectorId"] == 0:
            self.station.take_status(call["status"] == "Faulted", stamp)
        elif connector := self.station.connector(call["connectorId"]):
            connector.take_status(call["status"], stamp)
        return {}

    def _on_start(self, call: Payload) -> Payload:
        station, tag_info = self.station, self._tag_info(call["idTag"])
        stamp, connector = station.stamp(call.get("timestamp")), station.connector(call["connectorId"])
        running = connector and connector.transaction
        if running and stamp.is_given and running.start_call == call:  # Our reply was lost.
            return {"transactionId": running.id, "idTagInfo": tag_info}
        station.last_id = max(station.last_id + 1, int(time.time()) % ID_PERIOD_S)
        transaction = Transaction(station.last_id, stamp.emsd_s, start_call=call)
        if connector and connector.take_transaction(transaction, stamp) and tag_info["status"] == "Accepted":
            connector.take_card(Card(str(call["idTag"])))
        return {"transactionId": transaction.id, "idTagInfo": tag_info}

    def _on_stop(self, call: Payload) -> Payload:
        stamp, transaction_id = self.station.stamp(call.get("timestamp")), call["transactionId"]
        connector = self.station.connector_of(transaction_id)
        if not connector and (only := self.station.only_connector):
            # The start was before emsd's, or the charger never got its id.
            is_unknown = not only.transaction or not _is_id(transaction_id)
            connector = only if is_unknown and only.may_concern(transaction_id, stamp) else None
        if connector:
            connector.end_transaction(transaction_id, _ended_by(call, connector), stamp)
        return {}

    def _on_meter_values(self, call: Payload) -> Payload:
        station, entries = self.station, call["meterValue"]
        stamp = station.newest_stamp(entries)
        transaction_id = call["transactionId"] if _is_id(call.get("transactionId")) else None
        connector = station.connector(call["connectorId"]) if call["connectorId"] else station.only_connector
        # After a restart of emsd, this is the only word of a transaction that is running.
        if connector and transaction_id and not stamp.age_s and connector.status in ("", *IN_TRANSACTION):
            connector.take_transaction(Transaction(transaction_id, _started_s(transaction_id)), stamp)
        station.take_meter_values(call["connectorId"], entries, transaction_id)
        return {}


def _is_id(transaction_id: object) -> bool:
    return isinstance(transaction_id, int) and 0 < transaction_id < 2**31


def _started_s(transaction_id: int) -> float:
    """Return when emsd gave out an id, or the present for another system's id."""
    ago_s = (time.time() - transaction_id) % ID_PERIOD_S
    return time.time() - (ago_s if ago_s < LONGEST_TRANSACTION_S else 0.0)


def _ended_by(call: Payload, connector: Connector) -> EndedBy:
    """Read a missing reason as `Local`, unless no card is named and no current was offered."""
    if not call.get("reason") and not call.get("idTag") and not connector.samples.offered_a:
        return EndedBy.CHARGER
    return EndedBy.of(call.get("reason"))

"""The topics under the site's prefix, and what the state topics hold. Both are released formats."""

from dataclasses import dataclass
from math import isfinite
from typing import Any, Self
from urllib.parse import quote

from controller.integrations.figures import Figures
from controller.runtime.snapshot import Snapshot
from controller.site.model import Site
from drivers.times import utc_stamp


@dataclass(frozen=True)
class Topics:
    prefix: str

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls((site.mqtt and site.mqtt.prefix) or f"emsd/{level(site.name)}")

    def __truediv__(self, name: str) -> str:
        return f"{self.prefix}/{name}"

    def device(self, device_id: str) -> str:
        return self / f"devices/{level(device_id)}"

    def figures(self, device_id: str) -> str:
        """Return the topic of what emsd works out for a device, or with an empty id for the site."""
        return self / (f"figures/{level(device_id)}" if device_id else "figures")

    def command(self, device_id: str, key: str) -> str:
        return self / (f"set/{level(device_id)}/{key}" if device_id else f"set/{key}")


def level(name: str) -> str:
    """Make a name one level of a topic. What would mean something else there is percent-encoded."""
    return "".join(
        quote(sign, safe="", errors="replace") if sign in "/+#%" or not sign.isprintable() else sign
        for sign in name
    )


def site_state(snapshot: Snapshot) -> dict[str, Any]:
    return {
        "time": utc_stamp(snapshot.time_s),
        "state": snapshot.state,
        "mode": snapshot.decision.mode,
        "alarms": len(snapshot.alarms),
        "events": Figures(snapshot).running_events,
    }


def alarm_list(snapshot: Snapshot) -> list[dict[str, str]]:
    return [
        {"key": alarm.key, "message": alarm.message, "since": utc_stamp(alarm.since_s)}
        for alarm in snapshot.alarms.values()
    ]


def device_states(snapshot: Snapshot) -> dict[str, dict[str, Any]]:
    """Give every point, with null for a stale reading, a lifted limit or a released device."""
    states = {}
    for device_id, device in snapshot.site.devices.items():
        readings = {point: reading.value for point, reading in snapshot.readings.get(device_id, {}).items()}
        setpoints = snapshot.decision.setpoints.get(device_id, {})
        values = {point: setpoint.value for point, setpoint in setpoints.items()}
        states[device_id] = {
            "time": utc_stamp(snapshot.time_s),
            "readings": {point: rounded(readings.get(point)) for point in sorted(device.readable)},
            "setpoints": {point: rounded(values.get(point)) for point in sorted(device.writable)},
            "reasons": {point: setpoint.reason for point, setpoint in setpoints.items()},
        }
    return states


def rounded(value: float | None) -> float | None:
    return round(value, 4) + 0.0 if value is not None and isfinite(value) else None

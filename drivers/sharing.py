"""What the devices of a site may share, and what they may not."""

from collections.abc import Iterator, Mapping
from typing import Any

from drivers.settings import PROTOCOLS, DeviceSettings


def with_shared_devices(assets: object) -> object:
    """Return a site's unchecked `assets` with each `same_as` filled in from the device that it names."""
    if not isinstance(assets, dict):
        return assets
    devices = {name: each.get("device") for name, each in assets.items() if isinstance(each, dict)}
    filled = dict(assets)
    for name, device in devices.items():
        if not isinstance(device, dict) or any(key in device for key in PROTOCOLS):
            continue
        other: object = device
        passed = set()
        while isinstance(other, dict) and isinstance(to := other.get("same_as"), str) and to not in passed:
            passed.add(to)
            other = devices.get(to)
        if isinstance(other, dict) and other is not device:
            filled[name] = assets[name] | {"device": _taken_over(device, other)}
    return filled


def _taken_over(device: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """Return a device with the other's address and, unless it names its own, the other's profile."""
    keys = [*PROTOCOLS, "simulated", *(() if "profile" in device else ("profile", "parameters"))]
    taken = {key: other[key] for key in keys if key in other}
    if isinstance(taken.get("parameters"), dict) and isinstance(device.get("parameters"), dict):
        return taken | device | {"parameters": taken["parameters"] | device["parameters"]}
    return taken | device


def check_lines(devices: Mapping[str, DeviceSettings]) -> None:
    """Raise ValueError where devices disagree about what they share, or share what they cannot."""
    set_up: dict[str, tuple[str, object]] = {}
    owners: dict[str, str] = {}
    members = [(device_id, each) for device_id, device in devices.items() for each in device.members]
    for device_id, device in members:
        for what, settings in _shared(device):
            other_id, other_settings = set_up.setdefault(what, (device_id, settings))
            if other_settings != settings:
                raise ValueError(f"{other_id} and {device_id} set up {what} differently; make them agree")
        for what in _owned(device):
            if owners.setdefault(what, device_id) != device_id:
                raise ValueError(f"{owners[what]} and {device_id} both use {what}; give each its own")


def _shared(device: DeviceSettings) -> Iterator[tuple[str, object]]:
    if device.modbus:
        yield f"the line {device.modbus.line}", device.modbus.line_settings
    if ocpp := device.ocpp:
        yield f"port {ocpp.port}", (ocpp.host, ocpp.tls)
        yield f"station {ocpp.station}", ocpp.station_settings


def _owned(device: DeviceSettings) -> Iterator[str]:
    """Yield what a device writes to. Two assets on one place are nearly always a copied line."""
    if device.ocpp:
        yield f"connector {device.ocpp.connector} of station {device.ocpp.station}"
    for steps in device.layout.setpoints().values():
        for step in steps:
            if device.mqtt and step.payload is None:
                yield f"topic {step.topic} at {device.mqtt.host}:{device.mqtt.address[1]}"
            elif step.entity and device.home_assistant and step.carries_setpoint:
                yield f"{step.entity} at {device.home_assistant.url}"
            elif step.object_id and device.bacnet and step.carries_setpoint:
                yield f"{step.property_id} of {step.object_id} at {device.bacnet.name}"
            elif device.http and step.carries_setpoint:
                yield f"{device.http.url}{step.path} {step.payload or ''}".strip()
            elif device.modbus and step.carries_setpoint and not step.bits:
                kind = "coil" if step.table == "coil" else "register"
                unit = device.unit if step.unit is None else step.unit
                yield f"{kind} {step.address} of unit {unit} at {device.modbus.line}"

"""`emsd scan`: finds the devices at one address."""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, print_json
from controller.site.errors import InputError, quoted

if TYPE_CHECKING:
    from drivers.modbus.scan import FoundDevice
    from drivers.modbus.settings import ModbusEndpoint

TIMEOUT_S = 2.0


def command(
    address: Annotated[str, typer.Argument(metavar="HOST[:PORT]", show_default=False)],
    unit: Annotated[
        int | None,
        typer.Option(min=0, max=255, help="The Modbus unit. Without it, the usual ones are tried."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the SunSpec or known devices at one address. Prints YAML to paste, and only reads."""
    import asyncio

    from drivers.driver import Unreachable
    from drivers.modbus.scan import survey

    endpoint = _endpoint(address, unit)
    try:
        devices, matches = asyncio.run(survey(endpoint))
    except Unreachable as error:
        sys.exit(f"{error}\n  check the address and --unit, and that Modbus TCP is switched on in the device")
    except ValueError as error:
        cause, _, remedy = str(error).rpartition("; ")
        raise InputError(cause, remedy) from None
    if others := [each.name for each in matches if each.name != devices[0].profile]:
        print(f"These profiles fit it too, and may steer it better: {', '.join(others)}", file=sys.stderr)
    if not devices:
        remedy = "try another --unit, or look for it with `emsd profiles`"
        print(
            f"{endpoint.line} answers, but not as a SunSpec device or a known one\n  {remedy}",
            file=sys.stderr,
        )
    elif unit is None and not as_json:
        print(f"This is unit {devices[0].unit}. Name any other with --unit.", file=sys.stderr)
    if as_json:
        known = {"profiles": [each.name for each in matches]} if matches else {}
        print_json({"devices": [_summary(device) for device in devices], **known})
    elif devices:
        print("\n".join(_assets(devices, endpoint)))


def _endpoint(address: str, unit: int | None) -> "ModbusEndpoint":
    from drivers.modbus.settings import ModbusEndpoint

    host, port = address, "502"
    if address.count(":") == 1 or "]:" in address:
        host, _, port = address.rpartition(":")
    try:
        return ModbusEndpoint(host=host.strip("[]"), port=int(port), unit=unit, timeout_s=TIMEOUT_S)
    except ValueError:
        raise InputError(f"{quoted(address)} is not one address", "write HOST or HOST:PORT") from None


def _summary(device: "FoundDevice") -> dict[str, object]:
    values = {point: _rounded(device.values.get(point)) for point in ("power_kw", "frequency_hz", "soc")}
    return {
        "kind": device.kind,
        "manufacturer": device.manufacturer,
        "model": device.product,
        "unit": device.unit,
    } | values


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)


def _assets(devices: "list[FoundDevice]", endpoint: "ModbusEndpoint") -> Iterator[str]:
    yield "assets:"
    counts: Counter[str] = Counter()
    first = None
    for device in devices:
        counts[device.kind] += 1
        number = counts[device.kind]
        asset_type, keys = _draft(device, is_first=number == 1)
        name = f"{asset_type}{number}" if number > 1 else asset_type
        wiring = [f"device: {{same_as: {first}}}"] if first and device.profile else _device(device, endpoint)
        first = first or name
        power = f"{device.values['power_kw']:g} kW now" if "power_kw" in device.values else "no power reading"
        yield f"  {name}:  # {device.manufacturer} {device.product}, {power}"
        yield from (f"    {line}" for line in (f"type: {asset_type}", *keys, *wiring))


def _draft(device: "FoundDevice", is_first: bool) -> tuple[str, list[str]]:
    """Return the first type that suits the device, and its keys. Only the first meter is the grid's."""
    from controller.network.registry import asset_types
    from controller.site.roles import Connection

    rating = f"{device.values['rated_kw']:g}" if device.values.get("rated_kw") else "10  # fill in"
    types = {
        name: kind for name, kind in asset_types().items() if is_first or not issubclass(kind, Connection)
    }
    for name, kind in types.items():
        if (keys := kind.draft_for(device.kind, rating, device.writable)) is not None:
            return name, keys
    suited = [name for name, kind in types.items() if device.kind in kind.profile_kinds] or list(types)
    name = device.kind if device.kind in suited else suited[0]
    required = (
        key for key, field in types[name].model_fields.items() if field.is_required() and key != "type"
    )
    return name, [f"{key}:  # fill in" for key in required]


def _device(device: "FoundDevice", endpoint: "ModbusEndpoint") -> Iterator[str]:
    yield "devices:" if (is_listed := device.kind == "charger") else "device:"
    address = f"host: {json.dumps(endpoint.host)}, port: {endpoint.port}, unit: {device.unit}"
    yield f"{'-' if is_listed else ' '} modbus: {{{address}}}"
    yield f"  profile: {device.profile or 'sunspec-' + device.kind}"
    if device.instance > 1:
        yield f"  parameters: {{instance: {device.instance}}}"

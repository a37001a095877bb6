"""Finds each device's `Response`, and the keys in one that would have no effect."""

from collections.abc import Iterator, Mapping

from controller.network.registry import module_of
from controller.simulation.plant.base import PROMPT
from controller.site.asset import Asset
from controller.site.errors import Finding
from controller.site.model import Site
from controller.site.simulation import Response

METER_KEYS = ("meter_refresh_s", "meter_delay_s")


def _stated(response: Response) -> dict[str, object]:
    return {key: getattr(response, key) for key in Response.model_fields if key in response.model_fields_set}


def device_responses(site: Site, changes: Mapping[str, Response]) -> dict[str, Response]:
    """Return the responses by device id: the site's, changed by asset, and then changed by device."""
    assets = site.assets
    layers: list[tuple[str, Response]] = [
        (name, it.simulation) for name, it in assets.items() if it.simulation
    ]
    layers += sorted(changes.items(), key=lambda layer: layer[0] not in assets)
    responses: dict[str, Response] = {}
    for name, response in layers:
        for device_id in assets[name].device_settings(name) if name in assets else (name,):
            responses[device_id] = responses.get(device_id, PROMPT).model_copy(update=_stated(response))
    return responses


def unheeded_keys(response: Response, asset: Asset | None) -> Iterator[Finding]:
    """Yield the keys that mean nothing to an asset's model, or without an asset to a circuit's meter."""
    heeded = (*METER_KEYS, *(getattr(module_of(asset, "plant"), "HEEDS", ()) if asset else ()))
    for key in _stated(response):
        if key not in heeded:
            cause = f"this means nothing to a simulated {asset.type if asset else 'meter'}"
            yield (key,), cause, f"remove it; it takes {', '.join(heeded)}"


def site_misfits(site: Site) -> Iterator[Finding]:
    """Yield the keys of the site's `simulation` sections that mean nothing to their assets."""
    for name, asset in site.assets.items():
        for keys, cause, remedy in unheeded_keys(asset.simulation or PROMPT, asset):
            yield ("assets", name, "simulation", *keys), cause, remedy

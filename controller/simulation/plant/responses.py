"""Finds each device's `Response`."""

from collections.abc import Mapping

from controller.simulation.plant.base import PROMPT
from controller.site.model import Site
from controller.site.simulation import Response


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
            responses[device_id] = responses.get(device_id, PROMPT).model_copy(update=response.stated)
    return responses

"""Copies a worked site to ports that are free, so that it runs beside anything else on this computer."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from controller.site.document import read_document
from controller.site.web import Web
from controller.site.worked import WorkedSite


def free_ports(count: int) -> list[int]:
    with ExitStack() as probes:
        return [
            probes.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(count)
        ]


def write_on_free_ports(worked: WorkedSite, folder: Path) -> Path:
    """Write the site into the folder, and return its file. What shared a port still does."""
    data = read_document(worked.file).plain() | {"web": {"port": Web().port}}
    endpoints = [(endpoint, endpoint["port"]) for endpoint in _endpoints(data)]
    ports = {port for _, port in endpoints}
    moved = dict(zip(ports, free_ports(len(ports)), strict=True))
    for endpoint, port in endpoints:
        endpoint["port"] = moved[port]
    YAML().dump(data, file := folder / "site.yaml")
    return file


def _endpoints(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and "port" in value:
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _endpoints(part)

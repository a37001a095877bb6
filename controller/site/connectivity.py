"""Checks how buses, circuits and assets are joined."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from controller.network.registry import asset_types
from controller.network.topology import POWER, ROOT
from controller.site.asset import Asset
from controller.site.errors import Finding, quoted, suggestion, within
from controller.site.limits import BUS_NAME_CHARACTERS, CIRCUIT_DEPTH
from controller.site.loops import LEAST_EFFICIENCY, gaining_loop
from controller.site.model import BUILT_IN_BUSES, Site
from controller.site.roles import Storing
from controller.site.series import SeriesForm

SHARED_COLUMNS = ("planned_kw", "reserve_kw", "excess_*_kw", "traded_kw", "bought_kw", "*_bought_kw")
"""What plans, traces and the market hold in kW for any kind."""


def network_mistakes(site: Site) -> Iterator[Finding]:
    misnamed = [*_bus_names(site), *_circuit_names(site), *_circuit_tree(site)]
    for name, asset in site.assets.items():
        misnamed += within(name, _placement(site, asset))
    yield from misnamed
    if misnamed:
        return
    # A site may buy its heat from neighbours, or only meter a load. So the built-in buses get a warning.
    supplied = _supplied_buses(site, {*BUILT_IN_BUSES, *_stocked_buses(site)})
    yield from _unsupplied_demand(site, supplied, "nothing feeds")
    if loop := gaining_loop(site.assets, _lowest):
        yield loop.finding


def network_warnings(site: Site) -> Iterator[Finding]:
    for bus in site.buses:
        if bus not in site.buses_in_use:
            yield ("buses", bus), "no asset is on this bus", f"give an asset `bus: {bus}`, or remove it"
    network = site.network
    used = {above for asset in site.assets.values() for above in network.path(asset.circuit)}
    for name, circuit in site.circuits.items():
        if name not in used:
            yield (
                ("circuits", name),
                "no asset is in this circuit",
                "name it as an asset's circuit, or remove it",
            )
        elif circuit.max_kw is None and circuit.phase_max_a is None and circuit.device is None:
            yield ("circuits", name), "this circuit limits nothing", "give max_kw or phase_max_a"
    supplied, stocked = _supplied_buses(site, set()), _supplied_buses(site, _stocked_buses(site))
    yield from _unsupplied_demand(site, stocked, "nothing feeds")
    yield from _unsupplied_demand(site, supplied | (site.carriers.keys() - stocked), "only a store feeds")
    for name, asset in site.assets.items():
        starved = [_inputs(way) - stocked for way in asset.conversions(lambda _: 1.0)]
        if starved and all(starved):
            bus = min(starved[0])
            cause = f"it can never run, as nothing feeds the bus {bus}"
            yield ("assets", name, *_key_of(asset, bus)), cause, f"add a source or a store on {bus}"


def _bus_names(site: Site) -> Iterator[Finding]:
    for name, bus in site.buses.items():
        if name in BUILT_IN_BUSES:
            if bus.carrier != BUILT_IN_BUSES[name]:
                cause = f"the bus {name} always carries {BUILT_IN_BUSES[name]}"
                yield ("buses", name, "carrier"), cause, "give your bus another name"
        elif not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or len(name) > BUS_NAME_CHARACTERS:
            remedy = f"use up to {BUS_NAME_CHARACTERS} letters a to z, digits and _, with a letter first"
            yield ("buses", name), "this cannot name a bus, as it becomes part of columns and points", remedy
        elif any(fnmatchcase(f"{name}_kw", taken) for taken in _taken_columns()):
            cause = f"a flow into this bus would be {name}_kw, which already means something else"
            yield ("buses", name), cause, f"give it another name, such as {bus.carrier}_2"


def _taken_columns() -> Iterator[str]:
    yield from SHARED_COLUMNS
    for kind in asset_types().values():
        yield from (*kind.reads, *kind.writes, *kind.columns, *kind.model_fields)


def _circuit_names(site: Site) -> Iterator[Finding]:
    """Refuse the names of assets and their devices, which share readings and alarms with circuits."""
    devices = {device for name, asset in site.assets.items() for device in asset.device_settings(name)}
    for name in site.circuits:
        if name == ROOT:
            remedy = "rename it; the limits of the whole site are keys of the grid asset"
            yield ("circuits", name), f"{ROOT} names the circuit that holds all others", remedy
        elif name in site.assets or name in devices:
            yield ("circuits", name), "an asset has the same name", "rename one of them"


def _circuit_tree(site: Site) -> Iterator[Finding]:
    for name, circuit in site.circuits.items():
        place, path, above = ("circuits", name, "parent"), [name], circuit.parent
        if above != ROOT and above not in site.circuits:
            yield place, *_unknown_circuit(site, above, but=name)
        while above != ROOT and above in site.circuits and above not in path:
            path.append(above)
            above = site.circuits[above].parent
        if above == name != ROOT and name == min(path):
            cycle = " > ".join(map(quoted, [*path, name]))
            yield (
                place,
                f"the circuits feed each other in a cycle: {cycle}",
                f"give one of them parent: {ROOT}",
            )
        elif above == ROOT and len(path) == CIRCUIT_DEPTH + 1:
            cause = f"the circuits nest deeper than the limit of {CIRCUIT_DEPTH}"
            yield place, cause, "leave out the levels whose limits never bind"


def _placement(site: Site, asset: Asset) -> Iterator[Finding]:
    carriers = site.carriers
    unknown = [bus for bus in asset.buses if bus not in carriers]
    for bus in unknown:
        yield _key_of(asset, bus), f"there is no bus {quoted(bus)}", _or_declare(bus, carriers, "buses")
    if asset.circuit != ROOT and asset.circuit not in site.circuits:
        yield ("circuit",), *_unknown_circuit(site, asset.circuit)
    if unknown:
        return
    if POWER not in asset.buses:
        for key, is_given in (("circuit", asset.circuit != ROOT), ("on_phases", asset.on_phases is not None)):
            if is_given:
                cause = f"circuits and phases are parts of the bus {POWER}, and this is on {asset.main_bus}"
                yield (key,), cause, f"remove {key}, or move it to the converter that joins the two"
    if asset.forms_grid and (carrier := carriers[asset.main_bus]) != "power":
        cause = f"it feeds {asset.main_bus}, which carries {carrier}, and so cannot hold an island"
        yield ("grid_forming",), cause, "remove grid_forming, or put it on a bus that carries power"


def _unknown_circuit(site: Site, name: str, but: str = "") -> tuple[str, str]:
    known = [each for each in (ROOT, *site.circuits) if each != but]
    return f"there is no circuit {quoted(name)}", _or_declare(name, known, "circuits")


def _or_declare(name: str, known: Iterable[str], section: str) -> str:
    nearest = suggestion(name, known)
    return f"{nearest}{' Else' if nearest.endswith('?') else ', or'} declare it under {section}"


def _key_of(asset: Asset, bus: str) -> tuple[str, ...]:
    """Return the keys at which the asset names a bus. There are none for a default."""
    for key, value in asset:
        if key in asset.model_fields_set - Asset.model_fields.keys():
            if value == bus:
                return (key,)
            if isinstance(value, dict) and bus in value:
                return key, bus
    return ()


def _unsupplied_demand(site: Site, supplied: set[str], lack: str) -> Iterator[Finding]:
    """Yield one finding for each bus, at its first demand."""
    told = set(supplied)
    for name, asset in site.assets.items():
        if asset.consumes and (bus := asset.main_bus) not in told:
            told.add(bus)
            remedy = f"add a source on {bus}, or a converter with `output: {bus}` whose input has one"
            yield ("assets", name, *_key_of(asset, bus)), f"{lack} the bus {bus}, which has demand", remedy


def _stocked_buses(site: Site) -> set[str]:
    return {store.main_bus for store in site.of(Storing).values()}


def _supplied_buses(site: Site, assumed: set[str]) -> set[str]:
    """Return the buses that energy can reach from the sources, and from the assumed buses."""
    supplied = assumed | {bus for asset in site.assets.values() for bus in asset.source_buses}
    ways = [way for asset in site.assets.values() for way in asset.conversions(lambda _: 1.0)]
    while more := {bus for way in ways if _inputs(way) <= supplied for bus in way if way[bus] > 0} - supplied:
        supplied |= more
    return supplied


def _inputs(way: dict[str, float]) -> set[str]:
    return {bus for bus, flow in way.items() if flow < 0}


def _lowest(form: SeriesForm) -> float:
    """Return a value that holds at all times. A loop that gains only at some is found with the tables."""
    return max(form.extremes[0], LEAST_EFFICIENCY)

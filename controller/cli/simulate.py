"""`emsd simulate`: the site's devices on loopback."""

import logging
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, on_signals, print_json
from controller.site.errors import InputError, quoted, raise_all

if TYPE_CHECKING:
    from controller.simulation.bench.scenario_run import Verdict
    from controller.site.model import Site
    from drivers.dumps import DeviceDump


def command(
    site_file: SitePath,
    scenario_file: Annotated[
        Path | None,
        typer.Option(
            "--scenario", metavar="FILE", help="Play these faults, check what is expected, and end."
        ),
    ] = None,
    broker: Annotated[bool, typer.Option("--broker", help="Run an MQTT broker where there is none.")] = False,
    noise: Annotated[float, typer.Option(help="Relative standard deviation of metered readings.")] = 0.002,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve the registers that `emsd read --record` kept.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Serve the site's devices on loopback. `emsd run` or any other controller can drive them."""
    import asyncio

    from controller.simulation.bench.fmu import fmu_devices
    from controller.simulation.bench.misfits import site_misfits
    from controller.simulation.bench.realtime import SimulationError, Simulator
    from controller.simulation.bench.scenario import load_scenario
    from controller.site.loading import SiteFile

    if not (math.isfinite(noise) and 0 <= noise <= 1):
        raise InputError(f"--noise {noise:g} is no share", "give a number from 0 to 1")
    if as_json and not scenario_file:
        raise InputError("--json prints a scenario's result", "add --scenario FILE")
    file = SiteFile.read(site_file)
    site = file.site()
    raise_all(file.error(*finding) for finding in site_misfits(site))
    scenario = load_scenario(scenario_file, site) if scenario_file else None
    recorded = _recorded(replay, site) if replay else {}
    logging.getLogger("controller.simulation").setLevel(logging.INFO)

    async def simulate() -> "list[Verdict]":
        task = asyncio.current_task()
        assert task
        on_signals(task.cancel)
        responses = scenario.simulation if scenario else None
        with fmu_devices(file, site) as stand_ins:
            simulator = Simulator(site, noise=noise, responses=responses, stand_ins=stand_ins)
            for name, dumps in recorded.items():
                simulator.bench.servers.replay(site.devices[name], dumps)
            async with simulator.serving(with_broker=broker):
                return await (simulator.rehearse(scenario) if scenario else simulator.run())

    try:
        _report(asyncio.run(simulate()), as_json)
    except asyncio.CancelledError:
        if scenario:
            sys.exit("The scenario was stopped before its end.")
    except SimulationError as error:
        sys.exit(str(error))


def _recorded(file: Path, site: "Site") -> "dict[str, list[DeviceDump]]":
    """Return a dump's registers for the site's simulated Modbus devices of the same names."""
    from drivers.dumps import read_dump

    try:
        dumps = read_dump(file).devices
    except ValueError as error:
        cause, _, remedy = str(error).rpartition("; ")
        raise InputError(cause, remedy, file) from None
    served = {name for name, device in site.devices.items() if device.is_simulated and device.modbus}
    if served.isdisjoint(dumps):
        remedy = "give one of these names to a Modbus device at 127.0.0.1"
        raise InputError(
            f"it holds {quoted(', '.join(dumps))}, and the site simulates none of them", remedy, file
        )
    return {name: each for name, each in dumps.items() if name in served}


def _report(verdicts: "list[Verdict]", as_json: bool) -> None:
    failed = sum(verdict.failure is not None for verdict in verdicts)
    if as_json:
        rows = [{"expected": str(each.expectation), "failure": each.failure} for each in verdicts]
        print_json({"passed": not failed, "expectations": rows})
    else:
        for each in verdicts:
            print(
                f"FAIL  {each.expectation}: {each.failure}" if each.failure else f"pass  {each.expectation}"
            )
        print(f"{len(verdicts) - failed} of {len(verdicts)} expectations met")
    if failed:
        raise typer.Exit(1)

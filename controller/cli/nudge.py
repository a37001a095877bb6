"""`emsd nudge`: a guided test of one device's sign and scale."""

import math
import signal
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, on_signals, print_json
from controller.cli.read import fleet_of, look, read_once
from controller.site.errors import InputError

if TYPE_CHECKING:
    from controller.site.model import Site
    from drivers.nudge import Meter, Response
    from drivers.trial import Nudge

DIALLING_S = 120.0
"""A charger that has lost its central system tries again only now and then."""


def command(
    site_file: SitePath,
    asset: Annotated[str, typer.Argument(help="An asset, or a charger such as cars.1.", show_default=False)],
    kw: Annotated[float | None, typer.Option(help="How far to move it. Defaults to about a fifth.")] = None,
    hold: Annotated[
        float,
        typer.Option(min=0.5, max=600, metavar="SECONDS", help="The length of each of the three stages."),
    ] = 10.0,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before writing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check a device's sign and scale against the grid meter. Moves it a little, once you confirm."""
    import asyncio

    from controller.cli.trials import meter_of, narrowed, plan_nudge
    from controller.site.loading import load_site
    from drivers.nudge import fault_in
    from drivers.trial import Aborted

    if not math.isfinite(hold) or (kw is not None and not 0 < kw < math.inf):
        raise InputError("--kw and --hold are sizes", "give numbers above 0; the direction is chosen for you")
    site = narrowed(load_site(site_file), asset)
    wait_s = None
    if site.devices[asset].ocpp:
        wait_s = DIALLING_S
        _tell(f"Waiting up to {wait_s:g} s for {asset} to dial in.")
    try:
        meter = meter_of(site)
        nudge = plan_nudge(site, asset, asyncio.run(read_once(site, wait_s)), kw)
        end = "is released" if nudge.final is None else f"gets {_listed(nudge.final)}"
        _tell(
            f"{asset} will get {_listed(nudge.rest)}, then {_listed(nudge.moved)}, then the first again, "
            f"for {hold:g} s each.\nThe grid meter should change by {-nudge.expected_kw:+.3g} kW. "
            f"Afterwards {asset} {end}.\n"
            "Stop `emsd run` first. With a wrong scale the device may move much further."
        )
        if not (yes or _confirmed()):
            sys.exit("Nothing was written.")
        response = asyncio.run(_try(site, nudge, meter, hold, wait_s))
    except Aborted as error:
        sys.exit(f"The test was given up: {error}")
    except asyncio.CancelledError:
        sys.exit(f"The test was stopped, and {asset} put back.")
    _report(response, fault_in(response, nudge), as_json)


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _listed(setpoints: Mapping[str, float]) -> str:
    return ", ".join(
        f"{point} {value:.4g}".replace(" inf", " unlimited") for point, value in setpoints.items()
    )


def _confirmed() -> bool:
    _tell("Write to the device? [y/N]")
    return sys.stdin is not None and sys.stdin.readline().strip().lower() in ("y", "yes")


async def _try(
    site: "Site", nudge: "Nudge", meter: "Meter", hold_s: float, wait_s: float | None
) -> "Response":
    import asyncio

    from drivers.nudge import try_nudge

    task = asyncio.current_task()
    assert task

    def stop() -> None:
        if not task.cancelling():  # A second signal must not cut short putting the device back.
            task.cancel()

    on_signals(stop, signal.SIGHUP)
    async with fleet_of(site, read_only=False) as fleet:
        await look(fleet, site, wait_s)
        await fleet.wait_connected(5)
        return await try_nudge(fleet, nudge, meter, hold_s, _tell)


def _report(response: "Response", fault: str | None, as_json: bool) -> None:
    if as_json:
        print_json({"passed": fault is None, "fault": fault, **vars(response)})
    else:
        device = "no reading" if response.device_kw is None else f"{response.device_kw:+.3f} kW"
        print("Change of the power into the site:")
        print(f"  commanded        {response.expected_kw:+.3f} kW")
        print(f"  device reports   {device}")
        print(f"  grid meter says  {response.grid_kw:+.3f} kW, give or take {response.noise_kw:.2g}")
        print("FAIL: " + fault.replace("; ", "\n  ", 1) if fault else "Sign and scale are right.")
    if fault:
        raise typer.Exit(1)

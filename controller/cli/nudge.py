"""`emsd nudge`: a guided test of one device's sign, scale and timing."""

import math
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, StateDir, on_signals, print_json, state_dir_of
from controller.cli.read import look, manager_for, read_once
from controller.site.errors import InputError

if TYPE_CHECKING:
    from controller.control.learned import Learned
    from controller.runtime.store import StateWriter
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
    state_dir: StateDir = None,
    as_json: AsJson = False,
) -> None:
    """Check a device's sign and scale, and time its response. Moves it a little, once you confirm."""
    from controller.cli.timing import NotTimed, timing_of
    from controller.cli.trials import meter_of, narrowed
    from controller.runtime.learned import keep_learned
    from controller.site.loading import load_site
    from drivers.nudge import fault_in

    if not math.isfinite(hold) or (kw is not None and not 0 < kw < math.inf):
        raise InputError("--kw and --hold are sizes", "give numbers above 0; the direction is chosen for you")
    site = narrowed(load_site(site_file), asset)
    meter, folder = meter_of(site), state_dir_of(site.name, state_dir)
    learned: Learned = {}
    not_timed = None
    with _locked_state(folder, is_required=state_dir is not None) as store:
        nudge, response = _conduct(site, asset, meter, kw, hold, yes)
        # Figures that were taken through a wrong sign or scale would mislead the daemon.
        if not (fault := fault_in(response, nudge)):
            try:
                learned = timing_of(response, asset, meter.device)
            except NotTimed as error:
                not_timed = str(error)
        if store and learned:
            keep_learned(store, learned, time.time())
    if store and store.problem:
        _tell(f"Nothing is kept: {store.problem}")
    kept_in = folder if learned and store and not store.problem else None
    if as_json:
        print_json(_document(response, fault, learned) | {"not_timed": not_timed, "kept": bool(kept_in)})
    else:
        _print_verdict(response, fault)
        if learned:
            _print_timing(learned[asset], learned.get(meter.device, {}), kept_in)
        elif not_timed:
            print("Not timed: " + not_timed.replace("; ", "\n  ", 1))
    if fault:
        raise typer.Exit(1)


@contextmanager
def _locked_state(folder: Path, is_required: bool) -> Iterator["StateWriter | None"]:
    """Hold the state throughout, so that no daemon on it commands the device at the same time."""
    from controller.runtime.learned import leave_to_owner
    from controller.runtime.state_folder import StateInUse
    from controller.runtime.store import StateWriter

    store = None
    try:
        store = StateWriter(folder)
    except StateInUse:
        cause = "emsd is running on this state, and would work against the test"
        raise InputError(cause, "stop it first", folder) from None
    except InputError as error:
        if is_required:
            raise
        # Sign and scale are worth checking even for a user who has no state folder.
        _tell(f"Nothing will be kept: {error}")
    try:
        yield store
    finally:
        if store:
            store.close()
            leave_to_owner(store)


def _conduct(
    site: "Site", asset: str, meter: "Meter", kw: float | None, hold: float, yes: bool
) -> tuple["Nudge", "Response"]:
    import asyncio

    from controller.cli.trials import plan_nudge
    from drivers.trial import Aborted

    wait_s = None
    if site.devices[asset].ocpp:
        wait_s = DIALLING_S
        _tell(f"Waiting up to {wait_s:g} s for {asset} to dial in.")
    try:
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
        return nudge, asyncio.run(_try(site, nudge, meter, hold, wait_s))
    except Aborted as error:
        sys.exit(f"The test was given up: {error}")
    except asyncio.CancelledError:
        sys.exit(f"The test was stopped, and {asset} put back.")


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
    async with manager_for(site, read_only=False) as manager:
        await look(manager, site, wait_s)
        await manager.wait_connected(5)
        return await try_nudge(manager, nudge, meter, hold_s, _tell)


def _document(response: "Response", fault: str | None, learned: "Learned") -> dict[str, object]:
    changes = {key: value for key, value in vars(response).items() if key != "stages"}
    rounded = {name: {key: round(it, 2) for key, it in each.items()} for name, each in learned.items()}
    return {"passed": fault is None, "fault": fault, **changes, "learned": rounded}


def _print_verdict(response: "Response", fault: str | None) -> None:
    device = "no reading" if response.device_kw is None else f"{response.device_kw:+.3f} kW"
    print("Change of the power into the site:")
    print(f"  commanded        {response.expected_kw:+.3f} kW")
    print(f"  device reports   {device}")
    print(f"  grid meter says  {response.grid_kw:+.3f} kW, give or take {response.noise_kw:.2g}")
    print("FAIL: " + fault.replace("; ", "\n  ", 1) if fault else "Sign and scale are right.")


def _print_timing(own: Mapping[str, float], meter: Mapping[str, float], kept_in: Path | None) -> None:
    delay = f"{meter['delay_s']:.1f} s behind the device" if meter else "its delay is part of the dead time"
    print(f"  dead time        {own['dead_time_s']:.1f} s")
    print(f"  lag              {own['lag_s']:.1f} s")
    print(f"  gain             {own['gain']:.2f}")
    print(f"  grid meter       {delay}")
    if kept_in:
        print(f"`emsd run` starts from these figures, which are kept in {kept_in}.")

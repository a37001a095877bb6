"""`emsd run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import SitePath, StateDir, on_signals, state_dir_of


def command(
    site_file: SitePath,
    state_dir: StateDir = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and plan, but write to no device.")
    ] = False,
) -> None:
    """Run the daemon: plan, re-optimise and drive the devices."""
    import asyncio
    import logging
    import signal
    import tempfile
    from contextlib import ExitStack

    # Until the loop takes it over, a reload must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from controller.cli.services import services_of
    from controller.runtime.daemon import Daemon
    from controller.runtime.loop import RealTimeLoop
    from controller.runtime.readiness import site_for_running

    for package in ("controller", "drivers"):
        logging.getLogger(package).setLevel(logging.INFO)
    site = site_for_running(site_file)

    async def run(folder: Path) -> None:
        daemon = Daemon(site, folder, services=services_of, dry_run=dry_run)
        loop = RealTimeLoop(daemon, lambda: site_for_running(site_file))
        on_signals(loop.stop)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, loop.reread)
        await loop.run()

    with ExitStack() as scratch:
        if dry_run and state_dir is None:
            state_dir = Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="emsd-")))
        asyncio.run(run(state_dir_of(site.name, state_dir)))

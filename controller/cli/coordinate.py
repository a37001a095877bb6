"""`emsd coordinate`: the live market's coordinator."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import StateDir, on_signals, state_dir_of


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The neighbourhood file.", show_default=False)],
    state_dir: StateDir = None,
) -> None:
    """Clear each day among running daemons over MQTT. Their meters settle it."""
    import asyncio
    import logging
    from contextlib import suppress

    from controller.market.coordinator import Market
    from controller.market.files import read_neighbourhood
    from controller.site.loading import SiteFile

    logging.getLogger("controller").setLevel(logging.INFO)
    settings = read_neighbourhood(document := SiteFile.read(file))
    if (coordinator := settings.coordinator) is None:
        raise document.error(
            (), "there is no coordinator", "add `coordinator:` with mqtt, members and timezone"
        )
    if settings.heat_network:
        logging.warning("The live market trades power only; heat_network counts in `emsd market`")

    async def run() -> None:
        market = Market(coordinator, settings.fee_per_kwh, state_dir_of(f"market-{file.stem}", state_dir))
        running = asyncio.create_task(market.run())
        on_signals(running.cancel)
        with suppress(asyncio.CancelledError):
            await running

    asyncio.run(run())

"""`emsd demo`: the daemon against a simulated campus, or a worked site."""

from typing import Annotated

import typer

from controller.cli.common import AsJson, on_signals, print_json, progress_bar
from controller.site.worked import WorkedSite


def command(
    hours: Annotated[
        float | None,
        typer.Option(min=0.02, max=24 * 60, help="End after this many simulated hours.", show_default=False),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page; a free one is used if it is taken.")
    ] = 8080,
    site: Annotated[WorkedSite | None, typer.Option(help="A worked site in place of the campus.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In UTC unless it has an offset.", show_default="now")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the daemon on simulated devices, faster than real time."""
    import asyncio
    import secrets
    import socket
    import tempfile
    from dataclasses import asdict
    from datetime import datetime
    from pathlib import Path
    from zoneinfo import ZoneInfo

    from controller.cli.services import services_of
    from controller.runtime.daemon import Daemon
    from controller.simulation.demo.run import Demo, DemoResult
    from controller.simulation.demo.worked import free_ports
    from controller.site.times import parse_time
    from controller.site.web import Web

    start_s = None if start is None else parse_time(start, ZoneInfo("UTC")).timestamp()
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        port = 0
    token = secrets.token_urlsafe(12)
    web = Web.model_validate({"port": port or free_ports(1)[0], "token": token})
    typer.echo(
        f"A simulated {site or 'campus'} on loopback. All its data is generated, not measured.",
        err=True,
    )
    typer.echo(f"Its page: http://127.0.0.1:{web.port}/#token={token}  (Ctrl+C ends the demo)", err=True)

    async def run(folder: Path) -> DemoResult:
        demo = Demo(folder, hours, web, services_of, site, start_s)
        on_signals(demo.stop)
        with progress_bar() as progress:
            task = progress.add_task("Starting", total=hours and hours * 60)

            def show(daemon: Daemon) -> None:
                seen = daemon.snapshot
                local = datetime.fromtimestamp(seen.time_s, seen.site.timezone)
                summary = f"{local:%a %H:%M}, {seen.plans_made} plans, {seen.setpoints_written} setpoints"
                progress.update(task, advance=1, description=summary)

            return await demo.run(show)

    with tempfile.TemporaryDirectory(prefix="emsd-demo-") as folder:
        result = asyncio.run(run(Path(folder)))
    document = asdict(result)
    if not as_json:
        by_protocol = ", ".join(
            f"{count} over {name}" for name, count in result.setpoints_by_protocol.items()
        )
        moved = ", ".join(f"{name} {kwh:.0f}" for name, kwh in result.energy_kwh.items())
        typer.echo(f"{result.hours:.1f} simulated hours. Setpoints: {by_protocol}.", err=True)
        typer.echo(f"kWh moved (by a flexible load: shifted): {moved}.", err=True)
        document = {key: document[key] for key in ("replans", "setpoints_written", "cost")}
    print_json(document)

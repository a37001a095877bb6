"""`emsd registers`: the map of the Modbus server."""

import typer

from controller.cli.common import AsJson, SitePath, print_json


def command(site_file: SitePath, as_json: AsJson = False) -> None:
    """Print the register map of the Modbus server."""
    from controller.integrations.modbus.addresses import BLOCK, own_address
    from controller.integrations.modbus.commands import Command
    from controller.integrations.modbus.registers import registers_of
    from controller.site.errors import quoted
    from controller.site.links import ModbusServer
    from controller.site.loading import SiteFile
    from controller.site.service_secrets import with_stand_ins

    site = with_stand_ins(SiteFile.read(site_file))[0].site()
    server, registers = site.modbus_server or ModbusServer(), registers_of(site)
    if site.modbus_server is None:
        typer.echo("The site has no modbus_server section, so nothing serves these yet.", err=True)
    starts = {each.block: each.address // BLOCK * BLOCK for each in registers if each.block}
    for name, start in starts.items():
        if name not in server.addresses and start != own_address(name):
            remedy = f"to keep it there, set modbus_server.addresses to {{{quoted(name, 200)}: {start}}}"
            typer.echo(f"{name} is at {start} only because its own block is taken; {remedy}", err=True)
    rows = [(it.name, it.address, server.writable and isinstance(it.content, Command)) for it in registers]
    if as_json:
        print_json(
            {"registers": [dict(zip(("name", "address", "writable"), row, strict=True)) for row in rows]}
        )
        return
    typer.echo("Unit 1. Each value is a big-endian float32 in two holding registers, counted from 0.\n")
    typer.echo("Address  Access  Name")
    for name, address, is_writable in rows:
        typer.echo(f"{address:7}  {'write' if is_writable else 'read':6}  {name}")

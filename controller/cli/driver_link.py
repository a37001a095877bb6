"""`emsd driver-link`: the links and QR codes that open the driver's page."""

import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, urlsplit

import typer

from controller.cli.common import AsJson, SitePath, print_json
from controller.site.errors import InputError


def command(
    site_file: SitePath,
    charger: Annotated[
        str | None, typer.Argument(help="One charger, such as cars.1. Defaults to all.")
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="Where phones reach emsd, such as https://ems.example.")
    ] = None,
    qr: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each QR code there as SVG.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print each charger's link to the driver's page."""
    from controller.site.loading import load_site
    from controller.web.driver.links import Links, qr_code
    from drivers.base import is_loopback

    site = load_site(site_file)
    links, base_url = Links(site, site.web), url or site.web.public_url
    if not (chargers := [charger] if charger else list(links.parks)):
        raise InputError("the site has no chargers", "add them first", site_file)
    urls = {each: links.url(each, base_url) for each in chargers}
    if is_loopback(urlsplit(base_url).hostname or ""):
        print("These links work only on this machine. Give --url for phones.", file=sys.stderr)
    if qr:
        try:
            qr.mkdir(parents=True, exist_ok=True)
            for name, link in urls.items():
                qr_code(link).save(str(qr / f"{quote(name, safe='')}.svg"), scale=8, light="white")
        except OSError as error:
            raise InputError(f"it cannot be written: {error.strerror}", "give another folder", qr) from None
    if as_json:
        print_json({"links": urls})
        return
    for name, link in urls.items():
        print(name, link)
    if charger and sys.stdout.isatty():
        qr_code(urls[charger]).terminal(compact=True)

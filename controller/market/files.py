"""Reads a neighbourhood file and the sites that it lists."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.network.topology import HEAT
from controller.planning.problem import Problem
from controller.planning.single_plan import problem_of
from controller.series.timegrid import iso
from controller.series.validation import site_for_planning
from controller.site.errors import InputError, quoted, raise_all, suggestion
from controller.site.loading import SiteFile
from controller.site.market import Neighbourhood
from controller.site.model import Site

LIST_SITES = "list the site files, as `sites: [a.yaml, b.yaml]`"


def read_neighbourhood(file: SiteFile) -> Neighbourhood:
    if not isinstance(file.data, dict) or "assets" in file.data:
        raise file.error((), "this is not a neighbourhood file", LIST_SITES)
    return file.validated(Neighbourhood, ZoneInfo("UTC"))


def load_neighbourhood(path: Path) -> tuple[Neighbourhood, dict[str, Problem]]:
    """Return the neighbourhood, and each site's day by the site's name."""
    file = SiteFile.read(path)
    # The coordinator's secrets need not be at hand.
    if isinstance(file.data, dict):
        file = replace(file, data={key: value for key, value in file.data.items() if key != "coordinator"})
    settings = read_neighbourhood(file)
    if not settings.sites:
        raise file.error(("sites",), "no site is listed", LIST_SITES)
    raise_all(
        file.error(
            ("sites", at), f"there is no file {quoted(entry, 200)}", "give its path from this file's folder"
        )
        for at, entry in enumerate(settings.sites)
        if not (path.parent / entry).is_file()
    )
    sites = [site_for_planning(path.parent / entry) for entry in settings.sites]
    raise_all([*_mismatches(file, sites), *_bad_heat_links(file, settings, sites)])
    first = problem_of(_unmerged(sites[0]))
    problems = [first, *(problem_of(_unmerged(site), first.scenario_set.grid.start_s) for site in sites[1:])]
    return settings, {problem.site.name: problem for problem in problems}


def _unmerged(site: Site) -> Site:
    return site.model_copy(update={"planning": site.planning.model_copy(update={"coarse_after_h": None})})


def _shared(site: Site) -> dict[str, object]:
    start = site.planning.start
    return {
        "planning.start": iso(start.timestamp()) if start else "now",
        "planning.step_min": site.planning.step_min,
        "planning.horizon_h": site.planning.horizon_h,
        "currency": site.currency,
    }


def _mismatches(file: SiteFile, sites: list[Site]) -> Iterator[InputError]:
    names, first = set(), _shared(sites[0])
    for at, site in enumerate(sites):
        if site.name in names:
            cause = f"two sites are named {quoted(site.name)}"
            yield file.error(("sites", at), cause, "give each its own name, and list it once")
        names.add(site.name)
        for key, value in _shared(site).items():
            if value != first[key]:
                cause = f"{key} is {value} in {site.file.name} but {first[key]} in {sites[0].file.name}"
                yield file.error(("sites", at), cause, "make it the same in all sites")


def _bad_heat_links(file: SiteFile, settings: Neighbourhood, sites: list[Site]) -> Iterator[InputError]:
    named = {site.name: site for site in sites}
    for name in settings.heat_network:
        if name not in named:
            yield file.error(("heat_network", name), "no site has this name", suggestion(name, named))
        elif not any(HEAT in asset.buses for asset in named[name].assets.values()):
            yield file.error(("heat_network", name), "the site neither makes nor uses heat", "leave it out")

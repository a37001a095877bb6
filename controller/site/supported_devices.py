"""Summarises the packaged profiles, for `emsd profiles` and for the manual's page of supported devices."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from drivers.points import WRITTEN, is_hidden, spelled
from drivers.profile import Kind, Profile
from drivers.profile_loader import declared_parameters, profile_files, sample_profile

GROUPS: dict[str, tuple[Kind, ...]] = {
    "Hybrid inverters": ("hybrid",),
    "Batteries": ("battery",),
    "PV inverters": ("inverter",),
    "CHP units and gensets": ("unit",),
    "Heat pumps and heating rods": ("heat_pump",),
    "Chargers": ("charger",),
    "Meters": ("meter",),
    "Relays": ("switch", "load_switch"),
}
PROTOCOLS = {"modbus": "Modbus", "mqtt": "MQTT", "http": "HTTP"}
HEAD = """# Supported devices

This page is the output of `emsd profiles --markdown`. The command also shows what a profile reads, its
parameters and its sources:

```sh
emsd profiles sungrow      # by maker, model or kind; --json for programs
```

**No profile has met hardware.** Each is tested against raw values and writes taken from its sources. Run
[`emsd nudge`](commissioning.md#nudge-each-device) before you trust one. [Profiles](profiles.md) explains how
to name one in a site file, and how to write your own. [Devices](devices.md#points) explains the points.
"""
TAIL = """## Devices without a profile

| Device | Way to it |
|---|---|
| Easee, Zaptec and other OCPP chargers | OCPP needs no profile. |
| Woodward easYgen, 2G, EC Power XRGI | No public source was found. Write the points from your manual. |
| M-Bus heat meters | Use a gateway from M-Bus to Modbus or MQTT. |

## The generic CHP map

`generic-chp` uses these holding registers, high word first. Program them into the PLC of a CHP unit, boiler
or generator.

| Address | Type | Written by | Meaning |
|---|---|---|---|
| 0 | bits | PLC | Bit 0 running, bit 1 fault, bit 2 remote control allowed |
| 2 | int32 | PLC | Electric power, W |
| 4 | int32 | PLC | Heat, W |
| 100 | uint16 | emsd | 1: follow emsd. 0: own control. |
| 101 | uint16 | emsd | A counter. Go back to own control when it has not changed for 60 s. |
| 102 | uint16 | emsd | 1: run |
| 104 | int32 | emsd | Electric setpoint, W |
| 106 | int32 | emsd | Heat setpoint, W |
"""


@dataclass(frozen=True)
class Summary:
    """What a user wants to know of a profile before choosing it."""

    name: str
    description: str
    kind: Kind
    protocol: str
    unit: int | None
    """The Modbus unit that it assumes."""
    reads: tuple[str, ...]
    """A hybrid inverter's points are named `PART.POINT`."""
    steers: tuple[str, ...]
    parameters: dict[str, float | str | None]
    """The parameters with their defaults. One without a default is required."""
    needs: tuple[str, ...]
    caveats: tuple[str, ...]
    without_emsd: str
    source: str
    tested_on_hardware: bool

    @property
    def group(self) -> str:
        return next(title for title, kinds in GROUPS.items() if self.kind in kinds)

    @property
    def connection(self) -> str:
        protocol = PROTOCOLS.get(self.protocol, self.protocol)
        return protocol if self.unit in (None, 1) else f"{protocol}, unit {self.unit}"

    def matches(self, words: Iterable[str]) -> bool:
        """Say whether every word occurs in it, whatever the case and the punctuation."""
        fields = [
            _letters(each) for each in (self.name, self.description, self.kind, self.protocol, *self.steers)
        ]
        return all(any(_letters(word) in field for field in fields) for word in words)


def summaries() -> list[Summary]:
    """Return all packaged profiles, by group and then by name."""
    found = [_summary(name, file) for name, file in profile_files().items()]
    return sorted(found, key=lambda each: (list(GROUPS).index(each.group), each.name))


def as_rows(summary: Summary) -> dict[str, str]:
    """Return all that a profile has to say, as plain text by label."""
    parameters = (
        f"{name} ({'required' if default is None else spelled(default)})"
        for name, default in summary.parameters.items()
    )
    rows = {
        "Speaks": summary.connection,
        "Reads": _listed(summary.reads),
        "Steers": _listed(summary.steers),
        "Needs": " ".join(summary.needs),
        "Parameters": ", ".join(parameters),
        "Caveats": " ".join(summary.caveats),
        "Without emsd": summary.without_emsd,
        "Source": summary.source,
    }
    return {label: text.replace("`", "") for label, text in rows.items() if text}


def as_markdown(found: list[Summary]) -> str:
    """Return the manual's page, with a table for each group."""
    sections = [HEAD]
    for title, group in groupby(found, key=lambda each: each.group):
        rows = [_cells(each) for each in group]
        columns = [column for column in rows[0] if any(row[column] for row in rows)]
        table = [columns, ["---"] * len(columns), *([row[column] for column in columns] for row in rows)]
        sections += [f"## {title}\n", "".join(f"| {' | '.join(cells)} |\n" for cells in table)]
    return "\n".join([*sections, TAIL])


def _cells(summary: Summary) -> dict[str, str]:
    return {
        "Profile": f"`{summary.name}`",
        "Device": f"{summary.description} ({summary.connection})",
        "Steers": "" if summary.kind == "meter" else _listed(summary.steers, quote="`"),
        "Needs": "<br>".join(summary.needs),
        "Caveats": "<br>".join(summary.caveats),
        "Without emsd": summary.without_emsd,
    }


def _summary(name: str, file: Path) -> Summary:
    profile, parameters = sample_profile(file), declared_parameters(file)
    parts: dict[str, Profile] = {f"{part}.": profile.part(part) for part in profile.parts} or {"": profile}
    points = dict.fromkeys(
        (prefix, point)
        for prefix, part in parts.items()
        for point, _ in part.all_points()
        if not is_hidden(point)
    )
    return Summary(
        name=name,
        description=profile.description,
        kind=profile.kind,
        protocol=profile.protocol,
        unit=profile.unit if profile.protocol == "modbus" else None,
        reads=tuple(prefix + point for prefix, point in points if point not in WRITTEN),
        steers=tuple(prefix + point for prefix, point in points if point in WRITTEN),
        # The asset supplies the safe current.
        parameters={key: default for key, default in parameters.items() if key != "safe_a"},
        needs=profile.needs,
        caveats=profile.caveats,
        without_emsd=profile.without_emsd,
        source=profile.source,
        tested_on_hardware=profile.tested_on_hardware,
    )


def _listed(names: Iterable[str], quote: str = "") -> str:
    """Join the names of points, those of each part together, and the three phase currents as one."""
    by_part: dict[str, dict[str, None]] = {}
    for name in names:
        part, _, point = name.rpartition(".")
        shown = "phase currents" if re.fullmatch(r"current_l\d_a", point) else f"{quote}{point}{quote}"
        by_part.setdefault(part and f"{part}: ", {})[shown] = None
    return "; ".join(part + ", ".join(points) for part, points in by_part.items()) or "nothing"


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())

"""Writes a calibration as JSON, and as YAML to paste into the site file."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML

from controller.calibration.findings import Calibration, Figure, Findings, TemperatureLine

ADJUSTMENTS = {"scale", "add", "tax", "min", "max", "by_scenario"}


def document(calibration: Calibration) -> dict[str, dict[str, dict[str, float]]]:
    """Return the figures by asset and key. What is not identifiable is left out."""
    return {
        name: {
            key: {"value": figure.value, "low": figure.low, "high": figure.high}
            for key, figure in findings.figures.items()
        }
        for name, findings in calibration.items()
        if findings.figures
    }


def as_yaml(calibration: Calibration, temperature: Mapping[str, Any]) -> str:
    """Write the keys to paste, with all else as comments. `temperature` is that section of the site file."""
    # A plan looks ahead, so the pasted series follows the forecast, whichever one the fit used.
    outdoors = temperature.get("forecast") or temperature.get("history")
    lines = ["assets:"]
    for name, findings in calibration.items():
        remarks = *unidentified(findings), *findings.notes
        own = [*_pasted(findings, outdoors), *(f"# {remark}" for remark in remarks)]
        # An asset without keys would be pasted as an empty one.
        mark = "# " if all(line.startswith("#") for line in own) else ""
        lines += [f"  {mark}{_flow(name)}:", *(f"    {line}" for line in own)]
    return "\n".join(lines) + "\n"


def plain(number: float) -> str:
    """Write a number without an exponent, which not every reader of YAML takes."""
    return f"{float(f'{number:.6g}'):.12f}".rstrip("0").rstrip(".")


def _pasted(findings: Findings, outdoors: object) -> Iterator[str]:
    for key, setting in findings.settings.items():
        if isinstance(setting, TemperatureLine):
            yield f"{key}: {_flow(_following(outdoors, setting))}"
        elif setting is not None:
            yield f"{key}: {_flow(setting)}"
    for key, figure in findings.figures.items():
        mark = "# " if key.partition(".")[0] in findings.settings else ""
        yield f"{mark}{key}: {plain(figure.value)}".ljust(31) + f"  # {_beside(figure)}"


def _beside(figure: Figure) -> str:
    configured = "" if figure.configured is None else f"; configured {plain(figure.configured)}"
    return f"{plain(figure.low)} to {plain(figure.high)}{configured}" + ", which is off" * figure.has_drifted


def unidentified(findings: Findings) -> Iterator[str]:
    """Say why keys are left out, once for each reason."""
    for reason in dict.fromkeys(findings.unknown.values()):
        keys = ", ".join(key for key, its_reason in findings.unknown.items() if its_reason == reason)
        yield f"{keys}: not identifiable: {reason}"


def _following(outdoors: object, line: TemperatureLine) -> dict[str, object]:
    """Return a series that is a line in the temperature, which may have a scale of its own."""
    if isinstance(outdoors, dict) and not ADJUSTMENTS & outdoors.keys():
        return outdoors | line._asdict()
    return {"value": line.scale} | line._asdict() | {"scale": outdoors}


def _flow(value: object) -> str:
    """Write a value as YAML on one line."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width = True, 100_000
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump([value], text)
    return text.getvalue().strip()[1:-1]

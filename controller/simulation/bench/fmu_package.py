"""Reads an FMU's file, and holds it against what the site says of it, before any of its code runs."""

from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import ZipFile

from controller.site.document import Place
from controller.site.errors import Finding, InputError, quoted, raise_all, suggestion
from controller.site.simulation import Fmu

Locate = Callable[[Place, str, str], InputError]
"""Makes an error from the keys within `fmu`, a cause and a remedy."""
USUAL_STEP_S = 0.1
SHORTEST_STEP_S = 1e-3
NOT_NUMBERS = ("String", "Binary", "Clock")


class FmuPackage:
    def __init__(self, settings: Fmu, folder: Path, error: Locate) -> None:
        self.settings, self.error, self._path = settings, error, folder / settings.file
        self.description = self._read_description()
        self._check_binaries()
        self.variables: dict[str, Any] = {each.name: each for each in self.description.modelVariables}
        raise_all(error(*finding) for finding in self._misfits())
        experiment = self.description.defaultExperiment
        own_s = float((experiment and experiment.stepSize) or USUAL_STEP_S)
        self.step_s = settings.step_s or max(own_s, SHORTEST_STEP_S)

    def extract(self, folder: Path) -> None:
        with ZipFile(self._path) as archive:
            archive.extractall(folder)

    def start_value(self, name: str) -> float:
        start = str(self.variables[name].start or 0)
        return float({"true": "1", "false": "0"}.get(start, start))

    def _read_description(self) -> Any:
        try:
            from fmpy import read_model_description
        except ImportError:
            remedy = "in your clone of emsd, run: pip install '.[fmu]'"
            raise self.error((), "FMU support is not installed", remedy) from None
        if not self._path.is_file():
            cause = f"there is no file {self._path}"
            raise self.error(("file",), cause, "check the path; it is relative to the site file")
        try:
            with self._path.open("rb") as file:
                # Many tools export descriptions that break the schema in ways that do not matter here.
                description = read_model_description(file, validate=False)
        except Exception as error:  # FMPy raises plain exceptions.
            raise self.error(("file",), f"this is no FMU: {error}", "name an exported .fmu file") from None
        if description.fmiVersion == "1.0" or description.coSimulation is None:
            cause = "the FMU offers no co-simulation of FMI 2 or 3"
            raise self.error(("file",), cause, "export it for co-simulation, with its own solver")
        return description

    def _check_binaries(self) -> None:
        import fmpy

        needed = fmpy.platform if self.description.fmiVersion == "2.0" else fmpy.platform_tuple
        with ZipFile(self._path) as archive:
            paths = [PurePosixPath(name).parts for name in archive.namelist()]
        offered = sorted({parts[1] for parts in paths if len(parts) > 2 and parts[0] == "binaries"})
        if needed not in offered:
            cause = f"the FMU has no binary for {needed}" + (
                f", only for {', '.join(offered)}" * bool(offered)
            )
            remedy = f"export it for {needed}, or if it holds its sources run: fmpy compile {self._path.name}"
            raise self.error(("file",), cause, remedy)

    def _misfits(self) -> Iterator[Finding]:
        settings = self.settings
        for key, causality in (("inputs", "input"), ("outputs", "output")):
            for point, signal in getattr(settings, key).items():
                for cause, remedy in self._variable_misfits(signal.variable, causality, as_text=False):
                    yield (key, point, "variable"), cause, remedy
        for name, value in settings.parameters.items():
            for cause, remedy in self._variable_misfits(name, "parameter", isinstance(value, str)):
                yield ("parameters", name), cause, remedy

    def _variable_misfits(self, name: str, causality: str, as_text: bool) -> Iterator[tuple[str, str]]:
        fitting = [each.name for each in self.variables.values() if each.causality == causality]
        remedy = suggestion(name, fitting) if fitting else f"export the FMU with this {causality}"
        if (variable := self.variables.get(name)) is None:
            yield f"the FMU has no variable {quoted(name)}", remedy
        elif variable.causality != causality:
            yield f"the causality of {quoted(name)} is {variable.causality}, not {causality}", remedy
        elif variable.dimensions:
            yield f"{quoted(name)} is an array", "export its elements as variables of their own"
        elif variable.type != "String" if as_text else variable.type in NOT_NUMBERS:
            cause = (
                f"{quoted(name)} is of type {variable.type}, and takes no {'text' if as_text else 'number'}"
            )
            yield cause, "give a value of that type, or name another variable"

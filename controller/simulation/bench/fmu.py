"""Plays devices by functional mock-up units (FMUs) for co-simulation, of FMI 2 and 3, through FMPy."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.simulation.bench.fmu_package import FmuPackage, Locate
from controller.simulation.plant.base import SHORTEST_STEP_S, Values
from controller.simulation.plant.plant import StandIn
from controller.site.loading import SiteFile
from controller.site.model import Site

FMI_OK = 0
_last_message: deque[str] = deque(maxlen=1)


def _note_message(*arguments: Any) -> None:
    """Keep an FMU's complaint for the error that may follow. FMPy has one logger for all FMUs of FMI 2."""
    status, _, message = arguments[-3:]
    if status != FMI_OK and message:
        _last_message.append(" ".join(message.decode(errors="replace").split())[:300])


class FmuDevice:
    """One instance of an FMU. It takes steps of one length, since not every FMU can vary them."""

    def __init__(self, package: FmuPackage, stack: ExitStack) -> None:
        from fmpy.simulation import instantiate_fmu

        self._package, self._settings = package, package.settings
        self._steps, self._due_s, self._failed = 0, 0.0, False
        self._setpoints: Values = {}
        # Each instance gets its own copy of the library, which may keep its state in globals.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="emsd-fmu-")))
        # FMPy changes the working directory, and stays there if the library does not load.
        with self._explained("cannot be loaded", "export it again for this system"), chdir(Path.cwd()):
            package.extract(folder)
            self._fmu = instantiate_fmu(
                str(folder), package.description, "CoSimulation", debug_logging=True, logger=_note_message
            )
        with self._explained("cannot be initialised", "check its parameters"):
            for name, value in self._settings.parameters.items():
                self._set(name, value)
            if package.description.fmiVersion == "2.0":
                self._fmu.setupExperiment(startTime=0.0)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
        stack.callback(self._close)

    def _close(self) -> None:
        # After a fatal error, the standard allows no further call.
        if not self._failed:
            with self._explained("cannot be ended", "report it to the FMU's maker"):
                self._fmu.terminate()
                self._fmu.freeInstance()

    def write(self, point: str, value: float) -> None:
        self._setpoints[point] = value

    def release(self) -> None:
        self._setpoints.clear()

    def advance(self, seconds: float) -> Values:
        step_s = self._package.step_s
        self._due_s += seconds
        remedy = "check its parameters and the scales of its inputs, or shorten step_s"
        with self._explained("failed in a step", remedy):
            self._set_inputs()
            while (self._steps + 1) * step_s <= self._due_s + SHORTEST_STEP_S:
                # Only FMI 3 answers, and its second flag asks for the end of the run.
                flags = self._fmu.doStep(self._steps * step_s, step_s)
                if flags and flags[1]:
                    raise RuntimeError("it ended the simulation")
                self._steps += 1
            return self._outputs()

    def _set_inputs(self) -> None:
        for point, signal in self._settings.inputs.items():
            if math.isfinite(value := self._setpoints.get(point, math.inf)):
                self._set(signal.variable, (value - signal.offset) / signal.scale)
            else:
                self._set(signal.variable, self._package.start_value(signal.variable))

    def _outputs(self) -> Values:
        values = {}
        for point, signal in self._settings.outputs.items():
            variable = self._package.variables[signal.variable]
            [raw] = self._accessor("get", variable)([variable.valueReference])
            if not math.isfinite(raw):
                raise RuntimeError(f"its output {signal.variable} is {raw}")
            values[point] = raw * signal.scale + signal.offset
        return values

    def _set(self, name: str, value: float | str) -> None:
        variable = self._package.variables[name]
        if variable.type == "Boolean":
            value = bool(value)
        elif not isinstance(value, str) and not variable.type.startswith(("Real", "Float")):
            value = round(value)
        self._accessor("set", variable)([variable.valueReference], [value])

    def _accessor(self, verb: str, variable: Any) -> Callable[..., Any]:
        enumeration = "Integer" if self._package.description.fmiVersion == "2.0" else "Int64"
        accessor: Callable[..., Any] = getattr(
            self._fmu, verb + (enumeration if variable.type == "Enumeration" else variable.type)
        )
        return accessor

    @contextmanager
    def _explained(self, what: str, remedy: str) -> Iterator[None]:
        _last_message.clear()
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions.
            self._failed = True
            if self._due_s:
                what += f" after {self._steps * self._package.step_s:g} s"
            reason = " ".join([str(error), *_last_message])
            raise self._package.error(("file",), f"the FMU {what}: {reason}", remedy) from None


@contextmanager
def fmu_devices(file: SiteFile, site: Site) -> Iterator[Mapping[str, StandIn]]:
    """Start an instance for each device of an asset that names an FMU, and yield them by device id."""

    def locator(name: str) -> Locate:
        return lambda keys, cause, remedy: file.error(
            ("assets", name, "simulation", "fmu", *keys), cause, remedy
        )

    with ExitStack() as stack:
        devices = {}
        for name, asset in site.assets.items():
            if asset.simulation and asset.simulation.fmu:
                package = FmuPackage(asset.simulation.fmu, file.path.parent, locator(name))
                for device_id in asset.device_settings(name):
                    devices[device_id] = FmuDevice(package, stack)
        yield devices

"""Works out a unit's output, and its flow into each of its buses, from the readings that it has."""

from collections.abc import Mapping
from math import inf, isfinite

from controller.assets.converter.characteristic import characteristic_of
from controller.assets.converter.running import RunControl
from controller.assets.converter.settings import Chp, Converter, Unit
from controller.control.asset import Context, Ranges
from controller.control.image import ProcessImage
from controller.control.monitor import tolerance_for_kw
from controller.control.plausibility import either_way, one_way
from controller.planning.state import CHANGEOVER_LEAD_H

RULE_ORDER = {"cold": 0, "heat": 1, "gas": 2, "power": 3}
"""A unit adds to the demand on its input bus, so the buses that others feed are served first."""


class MeasuredUnit(RunControl):
    """Its output is what it puts into its main bus."""

    def __init__(self, context: Context[Unit]) -> None:
        super().__init__(context)
        asset, carriers = self.asset, self.network.carriers
        self.series_keys = tuple(
            key
            for key in ("cop", "efficiency", "max_kw", "available")
            if (self.name, key) in self.site.series
        )
        self._series = {key: self.site.series[self.name, key].extremes[1] for key in self.series_keys}
        self._series = {key: value for key, value in self._series.items() if isfinite(value)}
        self._shape = characteristic_of(asset, self._series)
        self._rating_kw = max(self._shape.max_kw, self._shape.reverse_max_kw)
        self._electric = [port for port in self.ports if carriers[port.bus] == "power"]
        self._output_kw: float | None = None
        self._target_kw, self._reason = 0.0, ""
        self._shares_load = not self.site.grid_name and not any(
            each.forms_grid for each in self.site.assets.values()
        )
        """In an island that no asset leads, all governors answer the load, whatever their setpoints."""
        self._base_order: tuple[float, ...]
        self.rule_order = self._base_order = (
            RULE_ORDER[carriers[asset.main_bus]],
            1 if len(self.ports) > 1 else 2,
            -min(self._shape.per_kw),
        )

    @property
    def rating_kw(self) -> float:
        return self._rating_kw

    @property
    def tolerance_kw(self) -> float:
        """Return a hundredth of its output, or of its power if it draws less than that."""
        return 0.01 * self._shape.max_kw * min(1.0, *(abs(gain) or 1.0 for gain in self._shape.per_kw))

    @property
    def is_usable(self) -> bool:
        """Say whether it takes part. A burner without setpoints is taken to follow its own thermostat."""
        is_steered = bool(self.points.writable) or not self._electric
        return is_steered and not self.unavailable_reason and (self._is_barred or not self.is_autonomous)

    def plausible_ranges(self, site_kw: float) -> Ranges:
        if "max_kw" in self.series_keys and not self.rating_kw:
            return {}
        most_kw = max(abs(flow_kw) for flow_kw in self._shape.flows_kw(self.rating_kw))
        ranges = dict.fromkeys((f"{port.bus}_kw" for port in self.ports), either_way(most_kw))
        ranges |= dict.fromkeys(("power_kw", "heat_kw"), either_way(most_kw))
        if self.is_electric and not self._shape.reverse_max_kw:
            ranges[f"{self.port.bus}_kw"] = one_way(most_kw)
        return ranges

    def observe(self, image: ProcessImage) -> None:
        asset, values = self.asset, self.read(image, *self.asset.readable)
        self._follow_series(image)
        read_kw = self._read_flows_kw(values)
        self._output_kw, self._target_kw = self._measured_output_kw(read_kw), 0.0
        running = bool(values["running"]) if "running" in values else None
        if running is None and self._output_kw is not None and self._shape.min_kw:
            running = abs(self._output_kw) > self._shape.min_kw / 4
        self._observe_running(image, running)
        ramp_s = 3600 * self._monitor.tolerance_kw / asset.ramp_kw_per_h if asset.ramp_kw_per_h else 0.0
        # A heat source turns itself down when its water is hot, which is no disobedience.
        self.track(
            image, self._monitor, self._output_kw if self._must_track and self.is_loaded else None, ramp_s
        )

        output_kw = self._output_kw
        if output_kw is None and not self.unavailable_reason and self.is_wired:
            output_kw = (self._monitor.commanded_kw or 0.0) * self.is_loaded
        derived_kw = [None] * len(self.ports) if output_kw is None else self._flows_kw(image, output_kw)
        measured = image.decision.measured[self.name] = {}
        for port, own_kw, other_kw in zip(self.ports, read_kw, derived_kw, strict=True):
            port.flow_kw, port.is_metered = (
                other_kw if own_kw is None else own_kw,
                self._output_kw is not None,
            )
            port.controlled_kw = (port.flow_kw or 0.0) * self.is_usable
            if port.flow_kw is not None:
                measured |= {f"{port.bus}_kw": port.flow_kw, "on": float(self._was_running)}
                port.assumed_kw = min(port.flow_kw, 0.0), max(port.flow_kw, 0.0)
        self._count_hours(image, output_kw or 0.0)

    @property
    def _must_track(self) -> bool:
        is_governing = self.is_grid_forming or self._shares_load
        return self.is_electric and "setpoint_kw" in self.points.writable and not is_governing

    def _fixed_kw(self, image: ProcessImage) -> float | None:
        """Return the output that it gives whatever is asked, or None if that can be steered."""
        if not self._is_only_switched or self.is_grid_forming:
            return None
        loading_s = self.asset.start_delay_s + self.site.control.response_s
        is_loading = self._sequence.run_state(image).for_s < loading_s
        return self._shape.fixed_kw(self._output_kw if self.is_loaded else None, is_loading)

    def _count_hours(self, image: ProcessImage, output_kw: float) -> None:
        if self._meter is None:
            return
        is_running = abs(output_kw) > self.tolerance_kw or (self._was_running and not self._idles)
        self._meter.count(image, is_running, max(output_kw, 0.0) / (self.asset.supply_kw or inf))
        if self.asset.rotation:
            self.wear_h = self._meter.hours.run_h
            # The rules ask the freshest unit first, but one that runs keeps its place up to a lead.
            self.rule_order = (*self._base_order, self.wear_h - CHANGEOVER_LEAD_H * is_running)

    def _follow_series(self, image: ProcessImage) -> None:
        known = {key: self.series(image, key, self._series.get(key, inf)) for key in self.series_keys}
        if (known := {key: value for key, value in known.items() if isfinite(value)}) != self._series:
            self._series, self._shape = known, characteristic_of(self.asset, known)
            self._rating_kw = max(self._rating_kw, self._shape.max_kw)
        self._monitor.rated_kw, self._monitor.tolerance_kw = (
            self._rating_kw,
            tolerance_for_kw(self._rating_kw),
        )

    def _read_flows_kw(self, values: Mapping[str, float]) -> list[float | None]:
        """Return each port's reading. A meter on an input may have either sign, as it only ever draws."""
        flows_kw = []
        for port, per_kw in zip(self.ports, self._shape.per_kw, strict=True):
            flow_kw = values.get(f"{port.bus}_kw")
            if flow_kw is None and not isinstance(self.asset, Converter):
                flow_kw = values.get("heat_kw" if port.bus == self.asset.heat_side else "power_kw")
            only_draws = per_kw < 0 and not self._shape.reverse_max_kw and not isinstance(self.asset, Chp)
            flows_kw.append(-abs(flow_kw) if only_draws and flow_kw is not None else flow_kw)
        return flows_kw

    def _measured_output_kw(self, read_kw: list[float | None]) -> float | None:
        """Return the output from its own meter, or else from that of an input."""
        if read_kw[0] is not None or isinstance(self.asset, Chp):
            return read_kw[0]
        for index, (flow_kw, per_kw) in enumerate(zip(read_kw, self._shape.per_kw, strict=True)):
            if flow_kw is not None and per_kw < 0:
                is_reversed = flow_kw > 0 and self._shape.reverse_per_kw[index]
                return -flow_kw / self._shape.reverse_per_kw[index] if is_reversed else flow_kw / per_kw
        return None

    def _flows_kw(self, image: ProcessImage, output_kw: float) -> list[float]:
        return self._shape.flows_kw(output_kw)

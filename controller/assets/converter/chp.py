"""Control of a CHP unit, whose power and heat lie on a line or within a region."""

from controller.assets.converter import rules
from controller.assets.converter.characteristic import has_free_heat, heat_within_kw, hull_edges
from controller.assets.converter.output import RULE_ORDER
from controller.assets.converter.settings import Chp, Unit
from controller.assets.converter.unit import UnitControl
from controller.control.asset import Context
from controller.control.fallback import Needs
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Limit, Offer, Port, Response, Segment, clamp
from controller.network.priority import Priority
from controller.network.topology import Row


class ChpControl(UnitControl):
    """Within a region, heat is a second offer. The two are tied by the edges of the region's convex hull."""

    asset: Chp

    def __init__(self, context: Context[Unit]) -> None:
        super().__init__(context)
        self.rule_order = self._base_order = RULE_ORDER["heat"], 0
        self._has_free_heat = has_free_heat(self.asset) and not self._is_only_switched
        self._heat_kw: float | None = None
        edges = hull_edges(self.asset.region) if self._has_free_heat else []
        self._edges = {Row(self.name, f"edge {index}"): edge for index, edge in enumerate(edges)}
        self._in_region = [
            Port(port.bus, {row: edge[axis] for row, edge in self._edges.items()})
            for axis, port in enumerate(self.ports)
        ]
        self._while_running = Port(self.port.bus, {row: -edge[2] for row, edge in self._edges.items()})

    def observe(self, image: ProcessImage) -> None:
        self._heat_kw = None
        super().observe(image)

    def offers(self, image: ProcessImage) -> list[Offer]:
        offers = super().offers(image)
        if not (self._has_free_heat and offers and self._is_available and self._shape.max_kw):
            return offers
        power, (power_port, heat_port) = offers[0], self.ports
        heats_kw = [heat_kw for _, heat_kw in self.asset.region]
        forced_kw, reference = image.overrides.get((self.name, "heat_setpoint_kw")), image.reference
        reference_kw = heat_within_kw(self.asset, power.reference_kw, self._wanted_heat_kw(image))
        worth = reference.price(heat_port.bus)
        cost = (
            self._marginal_cost(image, "heat", power.reference_kw, reference_kw) if reference.plan else worth
        )
        up = Segment(max(heats_kw), reference.up(worth, cost, deadbands=2))
        down = Segment(min(heats_kw), reference.down(worth, cost, deadbands=0.5))
        if forced_kw is not None:
            up, down = (Segment(each.to_kw, priority=Priority.OVERRIDE) for each in (up, down))

        def apply(award: Award) -> Response:
            # The hull is wider than a region with a notch, so the heat is brought back into the region.
            self._heat_kw = heat_within_kw(self.asset, self._target_kw or power.reference_kw, award.power_kw)
            return Response({heat_port: self._counted_kw(image, self._target_kw or power.reference_kw)[1]})

        is_tied = not self._is_handing_over
        power.flows = [Flow(power_port), Flow(self._in_region[0]), Flow(self._while_running, 0.0, 1.0)][
            : 1 + 2 * is_tied
        ]
        flows = [Flow(heat_port), Flow(self._in_region[1])][: 1 + is_tied]
        return [power, Offer(flows, reference_kw, [up], [down], apply, power.response)]

    def limits(self, image: ProcessImage) -> list[Limit]:
        return [Limit(row, 0.0, "", Priority.DEVICE) for row in self._edges]

    def _wanted_heat_kw(self, image: ProcessImage) -> float:
        planned_kw = image.reference.target(self.name, f"{self.ports[1].bus}_kw")
        return image.overrides.get((self.name, "heat_setpoint_kw"), planned_kw)

    def _flows_kw(self, image: ProcessImage, output_kw: float) -> list[float]:
        if output_kw < self.asset.min_kw / 4 or not (output_kw or self._is_available):
            return [output_kw, 0.0]
        wanted_kw = self._wanted_heat_kw(image) if self._heat_kw is None else self._heat_kw
        return [output_kw, heat_within_kw(self.asset, output_kw, wanted_kw)]

    def _rule(self, image: ProcessImage, needs: Needs) -> tuple[bool, float, float]:
        power, heat = self.asset.buses
        return rules.heat_led_rule(
            self.asset, self._was_running, needs.demand_kw(heat), needs.demand_kw(power), needs.storage(heat)
        )

    def _asked(self, image: ProcessImage) -> tuple[float, str]:
        output_kw, asker = super()._asked(image)
        heat_kw, shape = image.overrides.get((self.name, "heat_setpoint_kw")), self._shape
        if asker == "override" or heat_kw is None or not shape.per_kw[1]:
            return output_kw, asker
        return clamp(
            (heat_kw - shape.offsets_kw[1]) / shape.per_kw[1], shape.min_kw, shape.max_kw
        ), "override"

    def _output_cost(self, image: ProcessImage, output_kw: float, worth: float) -> float:
        if self.site.planning.objective == "emissions":
            return worth
        point_kw = self._flows_kw(image, output_kw)
        heat_cost = self._shape.per_kw[1] * self._marginal_cost(image, "heat", *point_kw)
        return self._marginal_cost(image, "power", *point_kw) + heat_cost

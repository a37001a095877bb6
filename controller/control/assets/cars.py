"""A car park as one lever on the bus: how much it draws, and at what price it gives way."""

from collections.abc import Sequence
from math import inf

from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.control.assets.base import BY_HAND, OUTAGE_S, AssetControl, why
from controller.control.assets.bookings import expected_cars
from controller.control.assets.charger import Charger
from controller.control.assets.claims import Claim, claims_by_urgency
from controller.control.assets.feeder import LEVELS, Room
from controller.control.frame import Frame
from controller.control.merit import COMFORT, DEADLINE, OVERRIDE, RESERVE, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Wiring
from controller.control.tracking import Estimate, Recent
from controller.network.topology import PHASE_CURRENTS
from controller.planning.state import Pin, State
from controller.site.asset import Carrier
from controller.site.model import Site


class CarsControl(AssetControl[EvChargers]):
    def __init__(self, name: str, asset: EvChargers, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.chargers = [
            Charger(device, name, asset, wiring[device], site.control)
            for device in asset.device_settings(name)
            if device in wiring
        ]
        self.wired = bool(self.chargers)
        self._grid = next(iter(site.of(Grid).items()), None)
        self._other_a, self._moves_a = Estimate(), Recent()
        self._draw_a = 0.0

    def observe(self, frame: Frame) -> None:
        for charger in self.chargers:
            charger.observe(frame)
        total_kw = sum(charger.charge_kw for charger in self.chargers)
        self.flows_kw["power"] = -total_kw
        steered = [charger for charger in self.chargers if charger.steerable]
        self.counted_kw["power"] = -sum(charger.counted_kw for charger in steered)
        self._draw_a = sum(charger.charge_kw / charger.kw_per_a for charger in steered)
        balanced_kw = self._draw_a * 3 * self.asset.voltage_v / 1000
        frame.lopsided_kw += balanced_kw - sum(charger.charge_kw for charger in steered)
        plugged = sum(charger.stay is not None for charger in self.chargers)
        frame.decision.measured[self.name] = {"power_kw": -total_kw, "plugged": plugged}

    def is_metered(self, frame: Frame) -> bool:
        return all("charge_kw" in frame.values(charger.device) for charger in self.chargers)

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        room, steered = self._room(frame), [charger for charger in self.chargers if charger.steerable]
        claims = claims_by_urgency(frame, steered, min(room.feeder_kw, room.seats * self.asset.max_kw))
        forced_kw, must_kw, wanted_kw, most_kw = (room.charge(claims, level) for level in LEVELS)
        giving_kw, standby_kw = self._discharge_kw(frame, claims, room)
        rest_kw = giving_kw - wanted_kw

        def commit(share_kw: float, clearing: Clearing) -> float:
            # Discharge is given up first when the bus is full, and added last when it is short.
            discharge_kw = clamp(share_kw + wanted_kw, 0.0, giving_kw)
            discharge_kw += clamp(share_kw - giving_kw + must_kw, 0.0, standby_kw)
            room.charge(claims, bus_kw=discharge_kw - share_kw)
            room.discharge(frame, claims, discharge_kw)
            return self._offer(frame, claims, why(share_kw, rest_kw, frame.guide.name, clearing))

        def attainable(share_kw: float) -> float:
            return share_kw if share_kw >= 0 else -room.charge(claims, bus_kw=-share_kw)

        defer_price, early_price = self._prices(frame, claims)
        up = [
            Band(giving_kw - must_kw, defer_price),
            Band(giving_kw - must_kw + standby_kw, COMFORT),
            Band(giving_kw - forced_kw + standby_kw, DEADLINE),
            Band(giving_kw + standby_kw, OVERRIDE),
        ]
        down = [Band(-most_kw, frame.guide.down("power", early_price))]
        return [Lever(rest_kw, up, down, commit, Stage.STEPPED, None if giving_kw else attainable)]

    def finish(self, frame: Frame) -> None:
        for charger in self.chargers:
            if charger.trouble and charger.trouble != BY_HAND:
                charger.make_safe(frame, f"it {charger.trouble}")

    def make_safe(self, frame: Frame, reason: str) -> None:
        self.forget()
        for charger in self.chargers:
            charger.make_safe(frame, reason)

    def forget(self) -> None:
        for charger in self.chargers:
            charger.forget()

    def outline(self) -> object:
        return [
            (c.stay.id, c.stay.wanted_kwh, c.stay.departure_s, c.trouble) if c.stay else None
            for c in self.chargers
        ]

    def state(self, frame: Frame) -> State:
        time_s, cars, pins = frame.tick.time_s, [], {}
        for charger in self.chargers:
            if car := charger.car(time_s):
                cars.append(car)
                if not charger.steerable:
                    pins[car.id] = Pin(time_s + OUTAGE_S, {"power": -charger.charge_kw})
        cars += expected_cars(frame, self.name) if self.wired else []
        return State(cars={self.name: cars}, pins=pins)

    def _room(self, frame: Frame) -> Room:
        """The feeder, the fuse and the seats, less what chargers may be taking without being told to."""
        stray = [charger for charger in self.chargers if charger.stray_kw]
        # The current of a charger that cannot be steered is on the meter, with the rest of the site's.
        stray_a = sum(charger.stray_kw / charger.kw_per_a for charger in stray if charger.steerable)
        seated = sum(not charger.steerable and charger.stay is not None for charger in stray)
        return Room(
            feeder_kw=max(self.asset.feeder_max_kw - sum(charger.stray_kw for charger in stray), 0.0),
            phase_a=max(self._phase_room_a(frame) - stray_a, 0.0),
            seats=max((self.asset.max_active or self.asset.count) - seated, 0),
        )

    def _discharge_kw(self, frame: Frame, claims: Sequence[Claim], room: Room) -> tuple[float, float]:
        """What the cars are asked to give, and what stands by beyond that as reserve."""
        giving_kw = min(sum(-claim.wanted_kw for claim in claims if claim.wanted_kw < 0), room.feeder_kw)
        if not self.asset.offers_reserve:
            return giving_kw, 0.0
        able_kw = sum(claim.charger.discharge_max_kw(frame) for claim in claims if not claim.must_kw)
        return giving_kw, max(min(able_kw, room.feeder_kw) - giving_kw, 0.0)

    def _offer(self, frame: Frame, claims: Sequence[Claim], reason: str) -> float:
        """Sends each car what it was given, and returns the flow that the bus can count on."""
        for claim in claims:
            claim.charger.offer(frame, claim.given_kw, claim.reason(reason))
        expected_a = sum(claim.expected_kw / claim.charger.kw_per_a for claim in claims)
        self._moves_a.add(frame.tick.clock_s, self._draw_a, expected_a)
        return self.expect(frame, "power", -sum(c.charger.draw_kw(frame, c.given_kw) for c in claims))

    def _prices(self, frame: Frame, claims: Sequence[Claim]) -> tuple[float, float]:
        """What a kWh costs if it is put off, and what it saves if it is charged ahead of the plan."""
        guide, plan = frame.guide, frame.guide.plan
        staying = [claim.charger.stay for claim in claims if claim.most_kw and claim.charger.stay]
        if plan is None or not staying:
            return RESERVE, guide.down("power", 0.0)
        last = plan.grid.step_at(min(stay.departure_s for stay in staying))
        ahead = plan.marginal_prices["power"][
            guide.step : max(len(plan.grid) if last is None else last, guide.step) + 1
        ]
        defer_price = min(guide.up("power", float(ahead.mean()), reluctance=2), RESERVE)
        return defer_price, guide.down("power", float(ahead.min()))

    def _phase_room_a(self, frame: Frame) -> float:
        """The current left for the chargers, each taken to load the worst phase."""
        if self._grid is None or (fuse_a := self._grid[1].phase_max_a) is None:
            return inf
        values = frame.values(self._grid[0])
        currents_a = [values[point] for point in PHASE_CURRENTS if point in values]
        # Many meters give currents without a sign. Charging only relieves phases that all export.
        export_a = -values.get("power_kw", 0.0) * 1000 / self.asset.voltage_v
        if not currents_a or export_a > 0.8 * sum(currents_a) > 0:
            return inf
        low_a, high_a = self._moves_a.span(frame.since_s, self._draw_a)
        other_a = self._other_a.update([(max(currents_a) - high_a, max(currents_a) - low_a)])
        return max(fuse_a - other_a, 0.0)

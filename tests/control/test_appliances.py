"""An appliance that is slow, fails, stops early or overruns."""

from math import inf

import pytest
from pytest import approx

from controller.control.cycle import Controller
from controller.control.persistent_state import Override
from controller.control.tick import CycleInput
from controller.runtime.recorder import PERSISTENT
from tests.control.rig import START_S, Rig, flat_plan

WASHER = {"type": "appliance", "cycle_kw": [2, 1], "stage_min": 10}
FEEDBACK = ["demand_kw running", "demand_kw", "running"]
TICK_S = 20


class Laundry:
    """The plan wants the washer on all the time. It starts on an edge of `run`, if that is held."""

    def __init__(self, reads="demand_kw running", **keys):
        self.rig = rig = Rig({"washer": WASHER | keys}, points={"appliance": (reads, "run")})
        self.plan, self.reads = flat_plan(rig.site, {"washer": {"on": 1}}), reads.split()
        self.delay_s, self.lasts_s, self.power_share = 0, 1200, 1.0
        self.seconds, self.run, self.edges_s, self.starts_s, self.alarms = 0, 0, [], [], set()

    def go(self, minutes):
        for _ in range(minutes * 60 // TICK_S):
            is_asked = self.run and self.edges_s[-1] > max(self.starts_s, default=-inf)
            if is_asked and self.seconds > self.edges_s[-1] + self.delay_s:
                self.starts_s.append(self.edges_s[-1] + self.delay_s)
            elapsed_s = self.seconds - max(self.starts_s, default=-inf)
            running = elapsed_s < self.lasts_s
            shown = {"running": running, "demand_kw": running * self.power_share * (1 + (elapsed_s < 600))}
            readings = {"grid": {"power_kw": 5.0}, "washer": {it: shown[it] for it in self.reads}}
            self.rig.controller.observe(
                CycleInput(START_S + self.seconds, self.seconds, readings, plan=self.plan)
            )
            self.decision = self.rig.controller.decide(self.plan)
            run, self.reason = self.decision.setpoints["washer"]["run"]
            self.edges_s += [self.seconds] * (run > self.run)
            self.run, self.alarm = run, self.decision.alarms.get("start:washer")
            self.alarms |= {self.alarm} - {None}
            self.seconds += TICK_S
        return self

    def restart(self, away_min=0):
        self.rig.persistent = PERSISTENT.validate_json(PERSISTENT.dump_json(self.rig.persistent))
        self.rig.restart()
        self.seconds += 60 * away_min
        return self

    @property
    def counted_start_s(self):
        started_s = self.rig.controller.state().cycle_started_s.get("washer")
        return None if started_s is None else started_s - START_S


@pytest.mark.parametrize("reads", [*FEEDBACK, ""])
def test_a_good_cycle_runs_once_with_no_alarm(reads):
    laundry = Laundry(reads).go(25)
    assert (laundry.edges_s, laundry.alarms, laundry.reason) == ([0], set(), "today's cycle is done")


@pytest.mark.parametrize("reads", FEEDBACK)
def test_a_failed_start_is_reported_owed_and_tried_again(reads):
    laundry = Laundry(reads)
    laundry.delay_s, signature = inf, laundry.rig.controller.replan_signature()
    assert "start_delay_s" in laundry.go(1).alarm
    assert laundry.counted_start_s is None and laundry.decision.measured["washer"]["power_kw"] == 0
    assert laundry.rig.controller.replan_signature() != signature
    assert laundry.go(4).reason == "waiting to try again" and "washer" in laundry.rig.controller.state().pins
    laundry.delay_s = 0
    laundry.go(23)
    assert len(laundry.edges_s) == 2 and laundry.counted_start_s == approx(laundry.edges_s[1])
    assert (laundry.alarm, laundry.reason) == (None, "today's cycle is done")


def test_tries_end_when_the_cycle_no_longer_fits_its_window():
    laundry = Laundry(latest_end="10:30")
    laundry.delay_s = inf
    laundry.go(25)
    assert len(laundry.edges_s) == 2 and laundry.alarm and laundry.reason == "outside its window"


@pytest.mark.parametrize(("start_delay_s", "alarms"), [(0, 1), (180, 0)])
def test_a_slow_start_is_waited_for_and_the_cycle_counts_from_it(start_delay_s, alarms):
    laundry = Laundry(start_delay_s=start_delay_s)
    laundry.delay_s = 180
    assert laundry.go(22).run and laundry.counted_start_s == approx(180, abs=TICK_S)
    assert (laundry.edges_s, len(laundry.alarms), laundry.alarm) == ([0], alarms, None)


@pytest.mark.parametrize("reads", FEEDBACK)
def test_a_cycle_that_stops_early_is_owed_again_also_after_a_restart(reads):
    laundry = Laundry(reads)
    laundry.lasts_s = 240
    laundry.go(2).restart().go(20)
    assert len(laundry.edges_s) > 1 and any("of 0.5 kWh" in alarm for alarm in laundry.alarms)


def test_a_machine_that_runs_but_draws_nothing_has_not_done_its_cycle():
    laundry = Laundry()
    laundry.power_share = 0.0
    assert "draws nothing" in laundry.go(5).alarm and laundry.counted_start_s is None


@pytest.mark.parametrize("reads", FEEDBACK)
def test_a_cycle_that_ends_while_the_daemon_is_away_is_not_repeated(reads):
    laundry = Laundry(reads).go(2).restart(away_min=30).go(3)
    assert (laundry.edges_s, laundry.alarms, laundry.reason) == ([0], set(), "today's cycle is done")


def test_a_cycle_that_overruns_into_the_next_window_leaves_that_one_its_own():
    laundry = Laundry(earliest_start="10:20", latest_end="10:20")
    laundry.lasts_s = 2100
    laundry.go(21).restart().go(12)
    assert "longer than its cycle" in laundry.alarm and laundry.counted_start_s == 0
    assert laundry.rig.controller.state().pins["washer"].kw("power") == -1
    assert laundry.go(4).edges_s == [0, 2100] and not laundry.alarm


def test_a_start_that_is_called_off_or_never_sent_is_no_failure():
    stopped, dry = Laundry(), Laundry()
    stopped.delay_s = dry.delay_s = inf
    stopped.go(1).rig.persistent.overrides.append(Override("washer", "run", 0, inf))
    assert stopped.go(1).reason == "override" and not stopped.rig.persistent.cycle_started_s
    dry.rig.controller = Controller(dry.rig.site, dry.rig.wiring, dry.rig.persistent, acting=False)
    assert not dry.go(2).alarms

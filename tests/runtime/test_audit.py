from math import inf

import pytest

from controller.control.tick import CycleOutput, Setpoint
from controller.runtime.audit import SetpointAudit


@pytest.mark.parametrize(
    ("point", "old", "new", "mode", "noted_at_s"),
    [
        ("run", (0, "plan"), (1, "plan"), "plan", 1),
        ("setpoint_kw", (50, "plan"), (0, "emsd is stopping"), "safe", 1),
        ("setpoint_kw", (50, "plan"), (50, "override"), "plan", 5),
        ("setpoint_kw", (50, "plan"), (70, "the grid's import limit"), "plan", 5),
        ("setpoint_kw", (50, "plan"), (54, "plan"), "plan", 60),
        ("limit_kw", (inf, "plan"), (54, "plan"), "plan", 60),
        ("setpoint_kw", (50, "plan"), (52, "plan"), "plan", None),
        ("limit_kw", (inf, "plan"), (inf, "plan"), "plan", None),
    ],
)
def test_a_change_is_noted_once_and_the_sooner_the_more_it_matters(point, old, new, mode, noted_at_s):
    audit = SetpointAudit()

    def is_noted(setpoint, clock_s):
        return bool(
            list(audit.changed_setpoints(CycleOutput(mode, {"it": {point: Setpoint(*setpoint)}}), clock_s))
        )

    assert is_noted(old, 0)
    assert [clock_s for clock_s in range(1, 200) if is_noted(new, clock_s)] == [noted_at_s] * bool(noted_at_s)

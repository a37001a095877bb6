"""Runs a site: the control loop, the planner process, alarms and the stored state.

`loop.py` calls `Daemon.tick` once a period. A tick reads the devices, runs the control step through `mpc.py`,
and writes the setpoints. Nothing slow happens in it: `plan_runner.py` waits for the planner process beside
it, and `store.py` writes on a thread of its own. Other threads read the `Snapshot` of the last tick, and
change the site through `actions.py`.

What depends on the site file is in `SiteParts`. A reload builds new parts and keeps those whose settings are
the same. `handover.py` carries the plan, the readings and the alarms over a reload or a quick restart.
"""

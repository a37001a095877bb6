"""Fits a site's figures to what was measured.

`history.py` and `trace.py` read measurements. `fitting.py` hands each asset's `Record` to the function
`calibrate(asset, record)` in its kind's optional `calibrate.py`, which returns `Findings`. A kind states its
physics as a level (`levels.py`) or as a ratio of two flows (`ratios.py`). Both become linear equations for
`regression.py`, which solves them robustly within bounds and says how sure each figure is. A figure whose
interval is too wide is not identifiable, and never appears as a number.

`service.py` repeats this weekly for the daemon. It imports none of the above: `worker.py` does, in a process
of its own.
"""

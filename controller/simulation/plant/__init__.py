"""The physics of a site. It shares no equation with the planner or the control step, so it checks both.

Each asset kind brings its own model, in its `plant.py`. A step of the plant has three parts. Every model
proposes the flows that it would have if left alone, the buses move those flows until each sums to zero,
and every model commits to what is left. A step ends at the next full minute, or earlier where a model
changes by itself. A reading is a step of no length that is not committed.

A device's `Response` makes it late and inexact. The plant holds each command back for the dead time, and
passes readings through a `SlowMeter`. Both end a step where they are due. The models play the rest.
"""

"""The site as a network: what planner, checker and control step all agree on.

A site has buses, each of one carrier, and assets with a port on one or more of them. A flow at a port is
positive into the bus. Below the power bus lies a tree of circuits, whose root is the grid connection.

Every constraint that assets share is a row. A bus has a balance row, which sums to zero. A circuit has a
row for its power and one for each phase's current, and has each of these once for import and once for
export. `Network.effects` gives what one kW at a port adds to every row above it. An asset states its
flows and never looks at another asset. The planner adds the effects up for every step of its horizon, and
the control step for the present moment.

Where not everything can be had, both give things up in the order of `priority.Priority`.

`registry` finds the asset kinds. It is the only way in which the rest of emsd reaches them.
"""

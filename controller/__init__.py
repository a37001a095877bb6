"""Plans and controls a microgrid.

`site` reads the site file into settings and a `network` of buses and circuits. `series` and `forecast` turn
its data into scenarios, from which `planning` makes a checked plan against the `tariff`. In each tick,
`control` turns that plan and the latest readings into setpoints. `runtime` is the daemon around both, and
`simulation` runs the same code against a simulated plant.

All that is particular to a type of asset lies in `assets`. `api` is the only public module. The layers of
imports are listed in docs/architecture.md.
"""

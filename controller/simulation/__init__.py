"""Simulates the site, and runs emsd against that simulation.

`plant` is the physics, which shares no equation with planning or control. Three things run on it:

- `bench` serves the plant's devices over their real protocols, in real time, to any controller.
- `demo` runs the real daemon against such devices, faster than real time.
- `backtest` plays recorded data through `closed_loop`, with no sockets and on a simulated clock. It bills the
  `trace`, and `settlement` prices the energy that is left. `study` runs many backtests.
"""

description: REFUstore 88K battery inverter
source: OpenEMS alone
tested_on_hardware: false
kind: battery
protocol: modbus
needs:
  - The battery's rack under `together_with`, for its state of charge and its present limits.
  - The battery's voltage and current limits, set in the inverter.
caveats:
  - The inverter does not get the rack's present limits. The rack must protect itself.
  - emsd starts it, but does not acknowledge a fault.
without_emsd: Not known.
max_gap: 30
# It is started in state 9, and works in 4 and 5. Command 4 leaves standby, and 1 connects it to the grid.
ready: _state in (9, 4, 5)
points:
  power_kw: {address: 40084, type: int16, scale: 0.01}
  _state: {address: 40108}
  fault: {formula: _state == 7}
  rated_kw: {address: 40152, scale: 0.01, simulated: 88}
  setpoint_kw:
    write:
      - {address: 40187, type: int16, function: 16, percent_of: rated_kw, scale: 0.1}
      - {address: 40191, function: 16, value: 1}
      - {address: 40231, function: 16, value: 1, when: not_zero}
enable:
  - {address: 40187, type: int16, function: 16, value: 0}
  - {address: 40231, function: 16, value: 4, until: "_state in (9, 4, 5)", timeout_s: 120}

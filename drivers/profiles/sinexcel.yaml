description: Sinexcel 30 kW battery inverter
source: OpenEMS alone
tested_on_hardware: false
kind: battery
protocol: modbus
needs:
  - The battery's rack under `together_with`, for its state of charge and its present limits.
  - On-grid mode, and the battery's voltage and current limits, set in the inverter.
caveats:
  - The inverter does not get the rack's present limits. The rack must protect itself.
  - emsd starts it, but does not acknowledge a fault.
without_emsd: Its timeout for an energy manager ends after 60 s.
lapses_s: 60
ready: _is_on
points:
  fault: {address: 32, bits: 0}
  _is_on: {address: 32, bits: 2}
  power_kw: {address: 122, type: int16, scale: 0.01}
  setpoint_kw: {address: 135, type: int16, scale: 0.1}
enable:
  - {address: 327, value: 60, stored: true}
  - {address: 135, type: int16, value: 0}
  - {address: 650, value: 1, until: _is_on, timeout_s: 120}

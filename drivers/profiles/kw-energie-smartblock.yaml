description: KW Energie smartblock CHP unit
source: Consolinno's fork of OpenEMS alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Automatic mode on its panel. `rated_kw` is its electric rating.
caveats:
  - It reports no heat flow.
without_emsd: It takes no commands once its handshake is not answered. No source says what it does then.
repeat_s: 2
parameters:
  rated_kw: null
points:
  _error: {address: 0, bits: 1}
  _emergency_stop: {address: 0, bits: 5}
  fault: {formula: _error or _emergency_stop}
  remote: {address: 16, bits: 0}
  running: {address: 16, bits: 7}
  power_kw: {address: 34, scale: 0.1}
  export_kwh: {address: 70, type: uint32}
  _rated_kw: {formula: "{rated_kw}"}
  _handshake: {address: 108, missing: []}
  # Bit 0 gives control to the bus, bit 2 starts, and bits 6 and 7 follow a setpoint from the bus.
  run: {address: 109, function: 16, map: {197: 1, 1: 0}}
  setpoint_kw:
    write:
      - {address: 111, function: 16, percent_of: _rated_kw, min: 0, scale: 0.1}
watchdog:
  - {address: 119, function: 16, formula: _handshake}
release:
  - {address: 109, function: 16, value: 0}

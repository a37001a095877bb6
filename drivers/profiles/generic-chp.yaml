description: A register map to program into the PLC of a CHP unit, boiler or generator
source: emsd's own, not a vendor's
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - A PLC that serves the generic CHP map.
without_emsd: Own control after 60 s.
lapses_s: 60
points:
  running: {address: 0, bits: 0}
  fault: {address: 0, bits: 1}
  remote: {address: 0, bits: 2}
  power_kw: {address: 2, type: int32, scale: 0.001}
  heat_kw: {address: 4, type: int32, scale: 0.001}
  run: {address: 102}
  setpoint_kw: {address: 104, type: int32, scale: 0.001, min: 0}
  heat_setpoint_kw: {address: 106, type: int32, scale: 0.001, min: 0}
# The PLC follows emsd while register 100 is 1 and register 101 has changed within the last minute.
watchdog:
  - {address: 101, value: counter}
  - {address: 100, value: 1}
release:
  - {address: 100, value: 0}

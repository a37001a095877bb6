description: Pylontech Powercube M2 battery rack
source: OpenEMS alone
tested_on_hardware: false
kind: battery
protocol: modbus
needs:
  - An inverter that takes the setpoint. Name the rack under its `together_with`.
caveats:
  - emsd wakes the rack, and never sends it to sleep.
ready: _state != 0
points:
  _state: {address: 0x1100, bits: [0, 2]}
  fault: {address: 0x1100, bits: 3}
  _battery_v: {address: 0x1103, scale: 0.1, simulated: 700}
  soc: {address: 0x1107, scale: 0.01}
  _charge_max_a: {address: 0x110A, type: int32, scale: 0.01}
  _discharge_max_a: {address: 0x110D, type: int32, scale: -0.01}
  charge_max_kw: {formula: "_battery_v * max(_charge_max_a, 0)", scale: 0.001}
  discharge_max_kw: {formula: "_battery_v * max(_discharge_max_a, 0)", scale: 0.001}
enable:
  - {address: 0x1090, value: 0x55, until: _state != 0}

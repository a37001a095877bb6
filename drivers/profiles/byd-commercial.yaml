description: BYD Battery-Box Commercial C130 battery rack
source: OpenEMS alone
tested_on_hardware: false
kind: battery
protocol: modbus
needs:
  - An inverter that takes the setpoint. Name the rack under its `together_with`.
caveats:
  - emsd closes the rack's contactor, and never opens it.
# 1 begins to precharge, 3 is a closed contactor, and 4 a precharge that has failed.
ready: _contactor == 3
points:
  _contactor: {address: 0x2010}
  fault: {formula: _contactor == 4}
  _battery_v: {address: 0x2100, scale: 0.1, simulated: 700}
  soc: {address: 0x2103, scale: 0.01}
  _charge_max_a: {address: 0x216C, scale: 0.1}
  _discharge_max_a: {address: 0x216D, scale: 0.1}
  charge_max_kw: {formula: _battery_v * _charge_max_a, scale: 0.001}
  discharge_max_kw: {formula: _battery_v * _discharge_max_a, scale: 0.001}
enable:
  - {address: 0x2010, value: 1, only_if: _contactor != 4, until: _contactor == 3}

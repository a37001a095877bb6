description: ComAp InteliLite 4 genset controller
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Auto mode on its panel.
caveats:
  - Start and stop only. Where yours takes a power setpoint or has a watchdog, add `setpoint_kw` and `watchdog` in the site file.
  - Its map can be reconfigured, and other ComAp models have another.
without_emsd: Stays as it is.
identity:
  - {address: 1307, type: string, length: 16, starts_with: [InteliLite4-]}
points:
  power_kw: {address: 1020, type: int16}
  running: {address: 1298, map: {8: 1, 7: 1, 15: 1}, otherwise: 0}
  fault: {address: 1298, map: {2: 1, 14: 1}, otherwise: 0}
  remote: {address: 1382, map: {2: 1, 0: 0, 1: 0, 3: 0}}
  run: {address: 4700, table: coil}

description: ComAp InteliLite 4 with its default register map; start and stop only
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
points:
  power_kw: {address: 1020, type: int16}
  running: {address: 1298, map: {8: 1, 7: 1, 15: 1}, otherwise: 0}
  fault: {address: 1298, map: {2: 1, 14: 1}, otherwise: 0}
  remote: {address: 1382, map: {2: 1, 0: 0, 1: 0, 3: 0}}
  run: {address: 4700, table: coil}

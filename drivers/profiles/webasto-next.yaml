description: Webasto Next charger
source: evcc; nymea
tested_on_hardware: false
kind: charger
protocol: modbus
extends: vestel-evc04
needs:
  - Its Modbus interface for an energy manager switched on.
points:
  fault: {address: 1000, map: {7: 1, 0: 0}, otherwise: 0}
  plugged: {address: 1004, map: {3: 1, 2: 1, 0: 0, 1: 0}}
  current_l1_a: {address: 1008, scale: 0.001}
  current_l2_a: {address: 1010, scale: 0.001}
  current_l3_a: {address: 1012, scale: 0.001}
  charge_kw: {address: 1020, type: uint32, scale: 0.001}
  import_kwh: {address: 1036, type: uint32, scale: 0.001}
  limit_a: {address: 5004, function: 16, max: 32}

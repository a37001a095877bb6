description: Vestel EVC04 or Webasto Unite charger
source: evcc; nymea
tested_on_hardware: false
kind: charger
protocol: modbus
unit: 255
caveats:
  - It takes whole amperes.
without_emsd: The asset's safe current after `failsafe_s`.
parameters:
  safe_a: 0
  failsafe_s: 20
max_gap: 0
repeat_s: 3
lapses_s: "{failsafe_s}"
points:
  fault: {address: 1000, table: input, map: {8: 1, 0: 0}, otherwise: 0}
  plugged: {address: 1004, table: input, map: {3: 1, 2: 1, 0: 0, 1: 0}}
  current_l1_a: {address: 1008, table: input, scale: 0.001}
  current_l2_a: {address: 1010, table: input, scale: 0.001}
  current_l3_a: {address: 1012, table: input, scale: 0.001}
  charge_kw: {address: 1020, table: input, type: uint32, scale: 0.001}
  import_kwh: {address: 1036, table: input, type: uint32, scale: 0.1}
  limit_a: {address: 5004, max: 32}
# The safe current is in whole amperes, and is rounded down.
enable:
  - {address: 2000, formula: "{safe_a} - {safe_a} % 1", stored: true}
  - {address: 2002, value: "{failsafe_s}", stored: true}
watchdog:
  - {address: 6000, value: 1}

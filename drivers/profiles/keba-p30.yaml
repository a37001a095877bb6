description: KEBA KeContact P30
source: evcc; OpenEMS; KEBA's P40 Modbus guide for failsafe and timing
tested_on_hardware: false
kind: charger
protocol: modbus
unit: 255
max_gap: -1
poll_s: 0.5
write_gap_s: 5
lapses_s: "{failsafe_s}"
parameters:
  safe_a: 0
  failsafe_s: 60
points:
  fault: {address: 1000, type: uint32, map: {4: 1}, otherwise: 0}
  plugged: {address: 1004, type: uint32, map: {7: 1, 5: 1, 0: 0, 1: 0, 3: 0}}
  current_l1_a: {address: 1008, type: uint32, scale: 0.001}
  current_l2_a: {address: 1010, type: uint32, scale: 0.001}
  current_l3_a: {address: 1012, type: uint32, scale: 0.001}
  charge_kw: {address: 1020, type: uint32, scale: 0.000001}
  import_kwh: {address: 1036, type: uint32, scale: 0.0001}
  limit_a:
    write:
      - {address: 5004, scale: 0.001, min: 6, max: 63, when: positive}
      - {address: 5014, value: 1, when: positive, once: true}
      - {address: 5014, value: 0, when: zero}
enable:
  - {address: 5016, value: "{safe_a}", scale: 0.001}
  - {address: 5018, value: "{failsafe_s}"}

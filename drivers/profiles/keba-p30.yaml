description: KEBA KeContact P30 charger
source: evcc; OpenEMS; KEBA's Modbus guides for failsafe and timing
tested_on_hardware: false
kind: charger
protocol: modbus
unit: 255
needs:
  - A model with a meter, and Modbus TCP switched on.
caveats:
  - Writes are 5 s apart, except a cut of over a tenth.
  - The failsafe is stored in the charger, and outlasts a restart. Switch it off when you take emsd away.
without_emsd: The asset's safe current after `failsafe_s`.
max_gap: -1
poll_s: 0.5
write_gap_s: 5
lapses_s: "{failsafe_s}"
parameters:
  safe_a: 0
  failsafe_s: 60
identity:
  - {address: 1016, type: uint32, min: 300000, max: 399999}
points:
  fault: {address: 1000, type: uint32, map: {4: 1}, otherwise: 0}
  plugged: {address: 1004, type: uint32, map: {7: 1, 5: 1, 0: 0, 1: 0, 3: 0}}
  current_l1_a: {address: 1008, type: uint32, scale: 0.001}
  current_l2_a: {address: 1010, type: uint32, scale: 0.001}
  current_l3_a: {address: 1012, type: uint32, scale: 0.001}
  charge_kw: {address: 1020, type: uint32, scale: 0.000001}
  import_kwh: {address: 1036, type: uint32, scale: 0.0001}
  _failsafe_a: {address: 1600, type: uint32, scale: 0.001, fallback: 0}
  _failsafe_after_s: {address: 1602, type: uint32, fallback: 0}
  limit_a:
    write:
      - {address: 5004, scale: 0.001, min: 6, max: 63, when: positive}
      - {address: 5014, value: 1, when: positive, once: true}
      - {address: 5014, value: 0, when: zero}
enable:
  - {address: 5016, value: "{safe_a}", scale: 0.001}
  - {address: 5018, value: "{failsafe_s}"}
  # This writes both to flash, so it is left out where the charger had them already.
  - address: 5020
    value: 1
    only_if: "abs(_failsafe_a - {safe_a}) > 0.01 or _failsafe_after_s != {failsafe_s}"
    optional: true

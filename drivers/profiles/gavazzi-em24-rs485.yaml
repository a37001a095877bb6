description: Carlo Gavazzi EM24 meter with RS-485
source: volkszaehler/mbmd; two other public clients for the import total, as 66 is the partial counter
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - If export does not show, set the meter to application H.
max_registers: 11
points:
  # An overflow reads as 0x7FFF in the high word, which `max` refuses.
  current_l1_a: {address: 12, table: input, type: int32, word_order: little, scale: 0.001, max: 2000000}
  current_l2_a: {address: 14, table: input, type: int32, word_order: little, scale: 0.001, max: 2000000}
  current_l3_a: {address: 16, table: input, type: int32, word_order: little, scale: 0.001, max: 2000000}
  power_kw: {address: 40, table: input, type: int32, word_order: little, scale: 0.0001, max: 200000}
  frequency_hz: {address: 55, table: input, scale: 0.1}
  import_kwh: {address: 62, table: input, type: int32, word_order: little, scale: 0.1}
  export_kwh: {address: 92, table: input, type: int32, word_order: little, scale: 0.1}

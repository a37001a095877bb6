description: Eastron SDM630 three-phase meter
source: Eastron's SDM630 Modbus protocol manual; volkszaehler/mbmd
tested_on_hardware: false
kind: meter
protocol: modbus
max_registers: 60
max_gap: 20
points:
  current_l1_a: {address: 6, table: input, type: float32}
  current_l2_a: {address: 8, table: input, type: float32}
  current_l3_a: {address: 10, table: input, type: float32}
  power_kw: {address: 52, table: input, type: float32, scale: 0.001}
  frequency_hz: {address: 70, table: input, type: float32}
  import_kwh: {address: 72, table: input, type: float32}
  export_kwh: {address: 74, table: input, type: float32}

description: Finder 7M.38 meter
source: volkszaehler/mbmd alone
tested_on_hardware: false
kind: meter
protocol: modbus
max_gap: 16
points:
  current_l1_a: {address: 2516, table: input, type: float32}
  current_l2_a: {address: 2518, table: input, type: float32}
  current_l3_a: {address: 2520, table: input, type: float32}
  power_kw: {address: 2536, table: input, type: float32, scale: 0.001}
  frequency_hz: {address: 2584, table: input, type: float32}
  import_kwh: {address: 2752, table: input, type: float32, scale: 0.001}
  export_kwh: {address: 2756, table: input, type: float32, scale: 0.001}

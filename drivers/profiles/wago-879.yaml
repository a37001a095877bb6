description: WAGO 879-30xx meter
source: volkszaehler/mbmd alone
tested_on_hardware: false
kind: meter
protocol: modbus
max_gap: 10
points:
  frequency_hz: {address: 0x5008, type: float32}
  current_l1_a: {address: 0x500C, type: float32}
  current_l2_a: {address: 0x500E, type: float32}
  current_l3_a: {address: 0x5010, type: float32}
  power_kw: {address: 0x5012, type: float32}
  import_kwh: {address: 0x600C, type: float32}
  export_kwh: {address: 0x6018, type: float32}

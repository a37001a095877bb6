description: Schneider Electric iEM3000 meters
source: volkszaehler/mbmd alone
tested_on_hardware: false
kind: meter
protocol: modbus
points:
  current_l1_a: {address: 2999, type: float32}
  current_l2_a: {address: 3001, type: float32}
  current_l3_a: {address: 3003, type: float32}
  power_kw: {address: 3059, type: float32}
  frequency_hz: {address: 3109, type: float32}
  import_kwh: {address: 3203, type: int64, scale: 0.001}
  export_kwh: {address: 3207, type: int64, scale: 0.001}

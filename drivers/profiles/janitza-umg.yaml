description: Janitza UMG 96RM and UMG 604 meters
source: Janitza's Modbus address lists; OpenEMS
tested_on_hardware: false
kind: meter
protocol: modbus
max_gap: 24
points:
  current_l1_a: {address: 19012, type: float32}
  current_l2_a: {address: 19014, type: float32}
  current_l3_a: {address: 19016, type: float32}
  power_kw: {address: 19026, type: float32, scale: 0.001}
  frequency_hz: {address: 19050, type: float32}
  import_kwh: {address: 19068, type: float32, scale: 0.001}
  export_kwh: {address: 19076, type: float32, scale: 0.001}

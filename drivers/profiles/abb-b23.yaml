description: ABB A43, A44, B23 or B24 meter
source: volkszaehler/mbmd; victronenergy/dbus-modbus-client
tested_on_hardware: false
kind: meter
protocol: modbus
max_gap: 24
points:
  import_kwh: {address: 0x5000, type: uint64, scale: 0.01}
  export_kwh: {address: 0x5004, type: uint64, scale: 0.01}
  current_l1_a: {address: 0x5B0C, type: uint32, scale: 0.01}
  current_l2_a: {address: 0x5B0E, type: uint32, scale: 0.01}
  current_l3_a: {address: 0x5B10, type: uint32, scale: 0.01}
  power_kw: {address: 0x5B14, type: int32, scale: 0.00001}
  frequency_hz: {address: 0x5B2C, scale: 0.01}

description: Chint DTSU666 meter
source: volkszaehler/mbmd alone
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - The source applies no transformer ratio. Versions made for inverter makers may have another map.
points:
  import_kwh: {address: 0x101E, type: float32}
  export_kwh: {address: 0x1028, type: float32}
  current_l1_a: {address: 0x200C, type: float32, scale: 0.001}
  current_l2_a: {address: 0x200E, type: float32, scale: 0.001}
  current_l3_a: {address: 0x2010, type: float32, scale: 0.001}
  power_kw: {address: 0x2012, type: float32, scale: 0.0001}
  frequency_hz: {address: 0x2044, type: float32, scale: 0.01}

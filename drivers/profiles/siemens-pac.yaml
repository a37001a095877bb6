description: Siemens Sentron PAC2200, PAC3200, PAC3220 or PAC4200 meter
source: volkszaehler/mbmd; OpenEMS; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - The counters are those of tariff 1.
max_gap: 40
points:
  current_l1_a: {address: 13, type: float32}
  current_l2_a: {address: 15, type: float32}
  current_l3_a: {address: 17, type: float32}
  frequency_hz: {address: 55, type: float32}
  power_kw: {address: 65, type: float32, scale: 0.001}
  import_kwh: {address: 801, type: float64, scale: 0.001}
  export_kwh: {address: 809, type: float64, scale: 0.001}

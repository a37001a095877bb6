description: Chint DTSU666 meter
source: volkszaehler/mbmd; openWB for the transformer ratios
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - Versions made for inverter makers may have another map.
points:
  # The meter leaves it to the reader to apply its transformer ratios.
  _current_ratio: {address: 6, min: 1, fallback: 1, simulated: 1}
  _voltage_ratio: {address: 7, scale: 0.1, min: 0.1, fallback: 1, simulated: 1}
  _import_kwh: {address: 0x101E, type: float32}
  _export_kwh: {address: 0x1028, type: float32}
  _current_l1_a: {address: 0x200C, type: float32, scale: 0.001}
  _current_l2_a: {address: 0x200E, type: float32, scale: 0.001}
  _current_l3_a: {address: 0x2010, type: float32, scale: 0.001}
  _power_kw: {address: 0x2012, type: float32, scale: 0.0001}
  frequency_hz: {address: 0x2044, type: float32, scale: 0.01}
  power_kw: {formula: _power_kw * _current_ratio * _voltage_ratio}
  import_kwh: {formula: _import_kwh * _current_ratio * _voltage_ratio}
  export_kwh: {formula: _export_kwh * _current_ratio * _voltage_ratio}
  current_l1_a: {formula: _current_l1_a * _current_ratio}
  current_l2_a: {formula: _current_l2_a * _current_ratio}
  current_l3_a: {formula: _current_l3_a * _current_ratio}

description: Deye or Sunsynk three-phase hybrid inverter with a high-voltage battery
source: Tinkerforge's esp32-firmware; evcc; davidrapan/ha-solarman
tested_on_hardware: false
kind: hybrid
protocol: modbus
extends: deye-hybrid-lv
identity:
  - {address: 0, one_of: [0x0006, 0x0106]}
  - {address: 588, min: 0, max: 100}
  - {address: 587, min: 1000, max: 10000}
parts:
  grid:
    points:
      # The power can exceed 16 bits. Its high word lies apart, and old firmware lacks it.
      _low_word: {address: 625, missing: []}
      _high_word: {address: 690, type: int16, fallback: "-1 if _low_word > 32767 else 0", simulated: -1}
      power_kw: {formula: 65536 * _high_word + _low_word, scale: 0.001}
  pv:
    points:
      power_kw: {address: 672, add: [673, 674, 675], scale: 0.01}
  battery:
    points:
      _battery_v: {address: 587, scale: 0.1, min: 1, simulated: 500}
      power_kw: {address: 590, type: int16, scale: 0.01}

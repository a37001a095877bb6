description: Victron ESS in mode 2 before Venus OS 3.50; its setpoint wears flash, so it follows only coarsely
source: Victron's GX Modbus register list and ESS guide; evcc
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 100
write_gap_s: 900
repeat_s: 900
points:
  grid_kw: {address: 820, add: [821, 822], type: int16, scale: 0.001}
  power_kw: {address: 842, type: int16, scale: -0.001}
  soc: {address: 843, scale: 0.01}
  setpoint_kw:
    writes_per_day: 120
    write:
      - {address: 2700, type: int16, scale: -0.001, relative_to: [grid_kw, power_kw], stored: true}
release:
  - {address: 2700, type: int16, value: 0, stored: true}

description: Victron ESS in mode 2, Venus OS 3.50 or later
source: Victron's GX Modbus register list and ESS guide; evcc
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 100
repeat_s: 5  # Public clients report that the setpoint lapses, after anything from 10 s to 3 minutes.
points:
  grid_kw: {address: 820, add: [821, 822], type: int16, scale: 0.001}
  power_kw: {address: 842, type: int16, scale: -0.001}
  soc: {address: 843, scale: 0.01}
  # Mode 2 takes the grid power to hold: the present one, less what the battery is to add.
  setpoint_kw:
    write:
      - {address: 2716, type: int32, scale: -0.001, relative_to: [grid_kw, power_kw]}
release:
  - {address: 2716, type: int32, value: 0}

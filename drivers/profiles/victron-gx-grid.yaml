description: The grid meter of a Victron GX system
source: Victron's GX Modbus register list and ESS guide; victronenergy/dbus_modbustcp; evcc
tested_on_hardware: false
kind: meter
protocol: modbus
unit: 100
caveats:
  - A GX from before August 2025 reads wrongly beyond 32.7 kW of grid power on a phase.
  - A GX that has lost its meter reports 0 kW.
points:
  # The old registers wrap at 32.767 kW. A GX from before August 2025 lacks the wide ones.
  _narrow_grid_w: {address: 820, add: [821, 822], type: int16}
  _wide_grid_w: {address: 908, add: [910, 912], type: int32, fallback: 0}
  power_kw: {formula: "_wide_grid_w if _wide_grid_w != 0 else _narrow_grid_w", scale: 0.001}

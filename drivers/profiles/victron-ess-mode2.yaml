description: Victron ESS in mode 2, Venus OS 3.50 or later
source: Victron's GX Modbus register list and ESS guide; victronenergy/dbus_modbustcp; evcc; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 100
needs:
  - Modbus TCP switched on in the GX.
caveats:
  - "`power_kw` is that of the battery on the DC side, so it includes losses and solar chargers."
  - A GX from before August 2025 reads wrongly beyond 32.7 kW of grid power on a phase.
  - The release sets a grid setpoint of 0.
without_emsd: Expect it to keep the last grid setpoint. One source says that it has no watchdog; users report that it lapses within 3 minutes.
repeat_s: 5
points:
  # The old registers wrap at 32.767 kW. A GX from before August 2025 lacks the wide ones.
  _narrow_grid_w: {address: 820, add: [821, 822], type: int16}
  _wide_grid_w: {address: 908, add: [910, 912], type: int32, fallback: 0}
  grid_kw: {formula: "_wide_grid_w if _wide_grid_w != 0 else _narrow_grid_w", scale: 0.001}
  _battery_v: {address: 840, scale: 0.1, min: 1, simulated: 52}
  _battery_a: {address: 841, type: int16, scale: 0.1}
  _narrow_battery_w: {address: 842, type: int16, missing: []}
  # The battery's power wraps at 32.767 kW. Voltage times current is coarser, but tells how often it has wrapped.
  _wraps: {formula: round((_battery_v * _battery_a - _narrow_battery_w) / 65536), fallback: 0}
  power_kw: {formula: _narrow_battery_w + 65536 * _wraps, scale: -0.001}
  # A GX serves an unknown value as 0, so 0 % counts only while the battery has a voltage.
  soc: {address: 843, scale: 0.01, missing: [0], max: 1, fallback: 0 * _battery_v}
  # Mode 2 takes the grid power to hold: the present one, less what the battery is to add.
  setpoint_kw:
    write:
      - {address: 2716, type: int32, scale: -0.001, relative_to: [grid_kw, power_kw]}
release:
  - {address: 2716, type: int32, value: 0}

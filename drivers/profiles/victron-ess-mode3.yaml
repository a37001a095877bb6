description: Victron ESS under external control, three phases
source: Victron's GX Modbus register list and ESS guide; victronenergy/dbus_modbustcp; evcc; OpenEMS for the sign; hass-victron for the timeout
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 227  # The VE.Bus port of a Cerbo GX.
needs:
  - Register 2902 set to 3, and no loads on AC out. The `unit` is the VE.Bus port.
caveats:
  - "`power_kw` is that of the battery on the DC side, so it includes losses and solar chargers."
without_emsd: Passes through after 60 s.
lapses_s: 60
points:
  _battery_v: {unit: 100, address: 840, scale: 0.1, min: 1, simulated: 52}
  _battery_a: {unit: 100, address: 841, type: int16, scale: 0.1}
  _narrow_battery_w: {unit: 100, address: 842, type: int16, missing: []}
  # The battery's power wraps at 32.767 kW. Voltage times current is coarser, but tells how often it has wrapped.
  _wraps: {formula: round((_battery_v * _battery_a - _narrow_battery_w) / 65536), fallback: 0}
  power_kw: {formula: _narrow_battery_w + 65536 * _wraps, scale: -0.001}
  # A GX serves an unknown value as 0, so 0 % counts only while the battery has a voltage.
  soc: {unit: 100, address: 843, scale: 0.01, missing: [0], max: 1, fallback: 0 * _battery_v}
  # Watts drawn at the AC input, a third on each phase.
  setpoint_kw:
    write:
      - {address: 37, type: int16, scale: -0.003}
      - {address: 40, type: int16, scale: -0.003}
      - {address: 41, type: int16, scale: -0.003}

description: Victron ESS under external control (register 2902 set to 3), three phases, no loads on AC out
source: Victron's GX Modbus register list and ESS guide; evcc; hass-victron for the timeout
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 227  # The VE.Bus port of a Cerbo GX.
lapses_s: 60
points:
  power_kw: {unit: 100, address: 842, type: int16, scale: -0.001}
  soc: {unit: 100, address: 843, scale: 0.01}
  # Watts drawn at the AC input, a third on each phase. The sign is inferred: confirm it with `emsd nudge`.
  setpoint_kw:
    write:
      - {address: 37, type: int16, scale: -0.003}
      - {address: 40, type: int16, scale: -0.003}
      - {address: 41, type: int16, scale: -0.003}

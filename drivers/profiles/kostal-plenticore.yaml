description: Kostal Plenticore hybrid inverter, G1 to G3
source: OpenEMS; evcc; Tinkerforge's esp32-firmware; nymea
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 71
needs:
  - External battery control by Modbus, which the installer switches on. The port is 1502.
  - Its meter at the grid connection, and `word_order` as it is set in the inverter.
caveats:
  - A setpoint cannot be withdrawn. After a release the battery rests until the inverter's timeout ends.
without_emsd: Own control after the timeout set in the inverter, 30 s at least.
parameters:
  word_order: little
identity:
  - {address: 768, type: string, length: 32, starts_with: [PLENTICORE]}
parts:
  grid:
    points:
      power_kw: {address: 252, type: float32, word_order: "{word_order}", scale: 0.001}
  pv:
    points:
      power_kw: {address: 1066, type: float32, word_order: "{word_order}", scale: 0.001}
  battery:
    lapses_s: 30
    points:
      soc: {address: 514, scale: 0.01}
      power_kw: {address: 582, type: int16, scale: 0.001}
      setpoint_kw: {address: 1034, type: float32, word_order: "{word_order}", scale: 0.001}

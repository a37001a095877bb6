description: Datakom D-300, D-500, D-545 or D-700 genset controller
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Auto mode on its panel.
caveats:
  - Start and stop only. The source has no fault register.
  - A start puts it into run mode, which emsd cannot tell from a start by hand.
without_emsd: Stays as it is.
max_gap: 0
identity:
  - {address: 10609, one_of: [0xD300, 0xD500, 0xD545, 0xD700]}
points:
  power_kw: {address: 10294, type: int32, word_order: little, scale: 0.1}
  frequency_hz: {address: 10339, scale: 0.01}
  _state: {address: 10604}
  running: {formula: 6 <= _state <= 20}
  remote: {address: 10605, map: {4: 1, 2: 1, 1: 0, 8: 0}}
  # A command is not repeated, so it cannot undo what someone does at the panel.
  run:
    write:
      - {address: 8193, map: {18: 1, 4: 0}, once: true}

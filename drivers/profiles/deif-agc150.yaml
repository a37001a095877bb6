description: DEIF AGC 150 genset controller
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Auto mode on its panel.
caveats:
  - Start and stop only. Where yours takes a power setpoint or has a watchdog, add `setpoint_kw` and `watchdog` in the site file.
  - "Every protection alarm counts as a fault, also one that is set to warn only. `points: {fault: null}` ignores them."
without_emsd: Stays as it is.
identity:
  - {address: 770, table: input, type: string, length: 6, starts_with: [AGC150]}
points:
  power_kw: {address: 519, table: input, type: int16}
  # Each bit of these ten registers is a protection alarm.
  _alarms_1: {address: 1000, table: input, type: uint64, missing: []}
  _alarms_2: {address: 1004, table: input, type: uint64, missing: []}
  _alarms_3: {address: 1008, table: input, type: uint32, missing: []}
  fault: {formula: _alarms_1 or _alarms_2 or _alarms_3, optional: true}
  running: {address: 1018, table: input, bits: 6}
  remote: {address: 1019, table: input, bits: 3}
  # Bit 0 makes the command word count, and bit 11 is auto start.
  run: {address: 6, function: 16, map: {2049: 1, 1: 0}}

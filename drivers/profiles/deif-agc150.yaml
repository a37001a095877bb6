description: DEIF AGC 150; start and stop only
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
points:
  power_kw: {address: 519, table: input, type: int16}
  running: {address: 1018, table: input, bits: 6}
  remote: {address: 1019, table: input, bits: 3}
  # Bit 0 makes the command word count, and bit 11 is auto start.
  run: {address: 6, function: 16, map: {2049: 1, 1: 0}}

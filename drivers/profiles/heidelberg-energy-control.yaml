description: Heidelberg Energy Control or Amperfied connect charger
source: evcc; nymea; OpenEMS
tested_on_hardware: false
kind: charger
protocol: modbus
caveats:
  - Its power is apparent power. A remote lock reads as a fault.
  - Any request feeds its watchdog, so it does not fall back while emsd still reads it.
without_emsd: The asset's safe current, after the timeout in register 257.
parameters:
  safe_a: 0
max_gap: 2
points:
  # State 10 is also what a remote lock looks like, so it does not say whether a car is there.
  plugged: {address: 5, table: input, map: {7: 1, 4: 1, 5: 1, 6: 1, 8: 1, 2: 0, 3: 0, 9: 0, 11: 0}}
  fault: {address: 5, table: input, map: {9: 1, 10: 1, 11: 1, 2: 0}, otherwise: 0}
  current_l1_a: {address: 6, table: input, scale: 0.1}
  current_l2_a: {address: 7, table: input, scale: 0.1}
  current_l3_a: {address: 8, table: input, scale: 0.1}
  charge_kw: {address: 14, table: input, scale: 0.001}
  import_kwh: {address: 17, table: input, type: uint32, scale: 0.001}
  limit_a: {address: 261, function: 16, scale: 0.1, max: 16}
enable:
  # In standby it would stop answering.
  - {address: 258, function: 16, value: 4, optional: true}
  - {address: 262, function: 16, value: "{safe_a}", scale: 0.1}

description: Charger with a Phoenix Contact CHARX SEC controller
source: evcc alone
tested_on_hardware: false
kind: charger
protocol: modbus
needs:
  - A meter on the charge point, whose number is `connector`.
caveats:
  - It takes whole amperes.
without_emsd: As set in the charger.
parameters:
  connector: 1
# Each charge point has a thousand registers.
points:
  current_l1_a: {address: "{connector}238", type: int32, scale: 0.001}
  current_l2_a: {address: "{connector}240", type: int32, scale: 0.001}
  current_l3_a: {address: "{connector}242", type: int32, scale: 0.001}
  charge_kw: {address: "{connector}244", type: int32, scale: 0.000001}
  import_kwh: {address: "{connector}250", type: int64, scale: 0.001}
  # The high byte is the letter of the state in IEC 61851, from A (65) to F (70).
  plugged: {address: "{connector}299", bits: [8, 15], map: {67: 1, 66: 1, 68: 1, 65: 0, 69: 0, 70: 0}}
  fault: {address: "{connector}299", bits: [8, 15], map: {70: 1, 69: 1, 65: 0, 66: 0, 67: 0, 68: 0}}
  limit_a: {address: "{connector}301", function: 16, max: 32}

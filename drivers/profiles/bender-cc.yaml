description: Charger with a Bender CC612 or CC613 controller, such as Mennekes Amtron Professional
source: evcc; nymea
tested_on_hardware: false
kind: charger
protocol: modbus
unit: 255
needs:
  - A meter in the charger, and its Modbus TCP server with the register set "Ebee", "Bender" or "Mennekes".
caveats:
  - It takes whole amperes. Old firmware reports no total power.
without_emsd: As set in the charger.
points:
  plugged: {address: 122, map: {3: 1, 2: 1, 4: 1, 1: 0, 5: 0}}
  fault: {address: 122, map: {5: 1, 1: 0, 2: 0, 3: 0, 4: 0}}
  # A phase that is not connected holds no value.
  current_l1_a: {address: 212, type: uint32, scale: 0.001}
  current_l2_a: {address: 214, type: uint32, scale: 0.001, fallback: 0 * current_l1_a}
  current_l3_a: {address: 216, type: uint32, scale: 0.001, fallback: 0 * current_l1_a}
  import_kwh: {address: 218, type: uint32, scale: 0.001}
  charge_kw: {address: 220, type: uint32, scale: 0.001}
  limit_a: {address: 1000, function: 16, max: 32}

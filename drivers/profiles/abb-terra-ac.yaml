description: ABB Terra AC charger
source: evcc alone
tested_on_hardware: false
kind: charger
protocol: modbus
caveats:
  - It counts energy only within a session, so it has no `import_kwh`.
without_emsd: As set in the charger.
points:
  _socket_lock: {address: 0x400A, type: uint32, simulated: 0}
  # State 5 is a session that has stopped. The lock then shows whether the cable is still in the car.
  plugged:
    address: 0x400C
    type: uint32
    bits: [8, 14]
    map: {4: 1, 1: 1, 2: 1, 3: 1, 0: 0}
    fallback: _socket_lock >= 257
  fault: {address: 0x4008, type: uint32}
  current_l1_a: {address: 0x4010, type: uint32, scale: 0.001}
  current_l2_a: {address: 0x4012, type: uint32, scale: 0.001}
  current_l3_a: {address: 0x4014, type: uint32, scale: 0.001}
  charge_kw: {address: 0x401C, type: uint32, scale: 0.001}
  limit_a: {address: 0x4100, type: uint32, scale: 0.001, max: 32}

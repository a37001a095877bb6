description: Mennekes Amtron Compact 2.0s or Start 2.0s charger
source: evcc; nymea
tested_on_hardware: false
kind: charger
protocol: modbus
unit: 50
without_emsd: It notices that the heartbeat is gone, and acts as set in the charger.
repeat_s: 5
max_gap: 0
points:
  plugged: {address: 0x0100, map: {5: 1, 2: 1, 3: 1, 4: 1, 1: 0, 6: 0}}
  fault: {address: 0x0100, map: {6: 1, 1: 0}, otherwise: 0}
  current_l1_a: {address: 0x0500, type: float32}
  current_l2_a: {address: 0x0502, type: float32}
  current_l3_a: {address: 0x0504, type: float32}
  charge_kw: {address: 0x0512, type: float32, scale: 0.001}
  import_kwh: {address: 0x1000, type: float32}
  limit_a:
    write:
      - {address: 0x0302, type: float32, min: 6, max: 32, when: positive}
      - {address: 0x0D05, value: 1, when: positive}
      - {address: 0x0D05, value: 0, when: zero}
watchdog:
  - {address: 0x0D00, value: 0x55AA}

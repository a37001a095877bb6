description: Alfen Eve charger
source: Alfen's Modbus guide; evcc
tested_on_hardware: false
kind: charger
protocol: modbus
needs:
  - The load-balancing licence, with an energy management system as its data source. The `unit` is the socket, 1 or 2.
without_emsd: The safe current set in the charger, after 60 s.
max_gap: 30
lapses_s: 60
points:
  current_l1_a: {address: 320, type: float32}
  current_l2_a: {address: 322, type: float32}
  current_l3_a: {address: 324, type: float32}
  charge_kw: {address: 344, type: float32, scale: 0.001}
  import_kwh: {address: 374, type: float64, scale: 0.001}
  # The states of IEC 61851. E is also what an idle socket reports.
  plugged:
    address: 1201
    type: string
    length: 5
    map: {A: 0, C2: 1, C1: 1, B1: 1, B2: 1, D1: 1, D2: 1, E: 0, F: 0}
  fault: {address: 1201, type: string, length: 5, map: {F: 1, A: 0, B1: 0, B2: 0, C1: 0, C2: 0, D1: 0, D2: 0, E: 0}}
  limit_a: {address: 1210, type: float32, max: 32}

description: Daikin Altherma 4, or Altherma 3 with a HomeHub
source: evcc alone
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - A HomeHub in mode 3, Modbus TCP, for an Altherma 3.
caveats:
  - "`temperature_c` is the hot water's; the room's is at 49."
without_emsd: Keeps the last state.
points:
  # The three highest values are markers.
  temperature_c: {address: 42, table: input, type: int16, scale: 0.01, max: 150}
  power_kw: {address: 50, table: input, type: int16, scale: 0.01, max: 300}
  sg_ready: {address: 55, map: {1: 1, 0: 2, 2: 3, 3: 4}, writes_per_day: 144}
release:
  - {address: 55, value: 0, stored: true}

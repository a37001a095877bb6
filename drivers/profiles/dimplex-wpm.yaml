description: Dimplex heat pump with the WPM controller
source: evcc alone
tested_on_hardware: false
kind: heat_pump
protocol: modbus
caveats:
  - "`temperature_c` is that of register 3. Compare it with the hot water's on the display."
without_emsd: Keeps the last state.
points:
  temperature_c: {address: 3, table: input, type: int16, scale: 0.1}
  power_kw: {address: 5170, table: input, scale: 0.01}
  sg_ready: {address: 5167, map: {12: 1, 10: 2, 11: 3, 13: 4}, writes_per_day: 144}
release:
  - {address: 5167, value: 10, stored: true}

description: NIBE S-series heat pump
source: evcc; yozik04/nibe, except for the register of the state
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - Firmware 4.7.5 or later, Modbus switched on in menu 7.5.9, and no SG Ready input assigned in menu 7.4.
caveats:
  - States 3 and 4 are sent alike. `temperature_c` is the hot water's.
without_emsd: Keeps the last state.
points:
  temperature_c: {address: 9, table: input, type: int16, scale: 0.1}
  power_kw: {address: 2305, table: input, scale: 0.01}
  sg_ready: {address: 6008, map: {0: 1, 1: 2, 3: 3}, writes_per_day: 144}
enable:
  - {address: 3032, value: 1, stored: true}
release:
  - {address: 6008, value: 1, stored: true}

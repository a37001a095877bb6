description: Weishaupt heat pump with the WPM controller
source: evcc alone, which has withdrawn its template
tested_on_hardware: false
kind: heat_pump
protocol: modbus
caveats:
  - Some owners report that SG Ready can only be read. Check on its display that the state changes.
  - States 3 and 4 are sent alike. It reports no power. `temperature_c` is the hot water's.
without_emsd: Keeps the last state.
points:
  temperature_c: {address: 32102, table: input, type: int16, scale: 0.1}
  # One input is cleared before the other is set.
  sg_ready:
    writes_per_day: 144
    write:
      - {address: 45101, value: 0, only_if: setpoint < 3, stored: true}
      - {address: 45102, formula: setpoint == 1, stored: true}
      - {address: 45101, value: 1, only_if: setpoint >= 3, stored: true}
release:
  - {address: 45101, value: 0, stored: true}
  - {address: 45102, value: 0, stored: true}

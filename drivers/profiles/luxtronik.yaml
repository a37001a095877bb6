description: Heat pump with the Luxtronik 2.1 controller, such as alpha innotec or Novelan
source: evcc; Bouni/python-luxtronik
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - Software 3.90.3 or later, with the Smart Home Interface switched on.
caveats:
  - It has no SG Ready register. State 1 is a hard power limit of 0 kW. States 3 and 4 raise the heating by `heating_k` and
    the hot water by `water_k`.
  - "`temperature_c` is the hot water's."
without_emsd: No source names a timeout. It forgets the state when it restarts.
parameters:
  heating_k: 2
  water_k: 5
repeat_s: 60
points:
  temperature_c: {address: 10120, table: input, type: int16, scale: 0.1}
  power_kw: {address: 10301, table: input, scale: 0.1}
  # Mode 2 is a hard limit in 10040, and an offset in 10000 and 10005.
  sg_ready:
    write:
      - {address: 10041, value: 0, only_if: setpoint == 1, stored: true}
      - {address: 10040, formula: "2 if setpoint == 1 else 0", stored: true}
      - {address: 10000, formula: "2 if setpoint >= 3 else 0", stored: true}
      - {address: 10005, formula: "2 if setpoint >= 3 else 0", stored: true}
      - {address: 10002, type: int16, value: "{heating_k}", scale: 0.1, only_if: setpoint >= 3, stored: true}
      - {address: 10007, type: int16, value: "{water_k}", scale: 0.1, only_if: setpoint >= 3, stored: true}
release:
  - {address: 10040, value: 0, stored: true}
  - {address: 10000, value: 0, stored: true}
  - {address: 10005, value: 0, stored: true}

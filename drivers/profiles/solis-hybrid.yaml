description: Solis S5 or S6 hybrid inverter
source: Tinkerforge's esp32-firmware; openWB; evcc
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Solis's meter, and charging from the grid allowed if the battery is to do so.
caveats:
  - Older Solis hybrids can be read, but take no setpoint.
without_emsd: Own control after 300 s.
parts:
  grid:
    points:
      current_l1_a: {address: 33252, table: input, scale: 0.01}
      current_l2_a: {address: 33254, table: input, scale: 0.01}
      current_l3_a: {address: 33256, table: input, scale: 0.01}
      power_kw: {address: 33263, table: input, type: int32, scale: -0.001}
      import_kwh: {address: 33283, table: input, type: uint32, scale: 0.01}
  pv:
    points:
      power_kw: {address: 33057, table: input, type: uint32, scale: 0.001}
  battery:
    lapses_s: 300
    max_gap: 12
    points:
      _discharging: {address: 33135, table: input, max: 1}
      soc: {address: 33139, table: input, scale: 0.01}
      _battery_kw: {address: 33149, table: input, type: int32, scale: 0.001}
      power_kw: {formula: "abs(_battery_kw) if _discharging else -abs(_battery_kw)"}
      # Command 0 means own control, so a battery at rest is told to charge with 0 W.
      setpoint_kw:
        write:
          - {address: 43135, value: 1, when: negative}
          - {address: 43135, value: 1, when: zero}
          - {address: 43135, value: 2, when: positive}
          - {address: 43136, scale: -0.01, when: negative}
          - {address: 43136, scale: -0.01, when: zero}
          - {address: 43129, scale: 0.01, when: positive}
    release:
      - {address: 43135, value: 0}

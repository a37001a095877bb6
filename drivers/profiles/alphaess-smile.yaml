description: AlphaESS SMILE hybrid inverter
source: Tinkerforge's esp32-firmware; evcc for the readings
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 85
caveats:
  - The dispatch command has one source.
  - PV that feeds in on the AC side is not counted.
without_emsd: Own control after 90 s.
parameters:
  min_soc_percent: 10
parts:
  grid:
    points:
      export_kwh: {address: 16, type: uint32, scale: 0.01}
      import_kwh: {address: 18, type: uint32, scale: 0.01}
      current_l1_a: {address: 23, type: int16, scale: 0.1}
      current_l2_a: {address: 24, type: int16, scale: 0.1}
      current_l3_a: {address: 25, type: int16, scale: 0.1}
      power_kw: {address: 33, type: int32, scale: 0.001}
  pv:
    points:
      power_kw: {address: 1055, add: [1059, 1063, 1067, 1071, 1075], type: uint32, scale: 0.001}
  battery:
    lapses_s: 90
    points:
      soc: {address: 258, scale: 0.001}
      power_kw: {address: 294, type: int16, scale: 0.001}
      # One request: start, active and reactive power (32000 is none), mode, where to stop, and for how long.
      setpoint_kw:
        write:
          - {address: 0x880, value: 1}
          - {address: 0x881, type: uint32, scale: 0.001, offset: -32, with_previous: true}
          - {address: 0x883, type: uint32, value: 32000, with_previous: true}
          - {address: 0x885, value: 2, with_previous: true}
          - {address: 0x886, formula: "100 if setpoint < 0 else {min_soc_percent}", scale: 0.4, with_previous: true}
          - {address: 0x887, type: uint32, value: 90, with_previous: true}
    release:
      - {address: 0x880, function: 16, value: 0}

description: SolaX X1 or X3 Hybrid inverter, G4 and later
source: evcc; nymea; openWB and wills106/homeassistant-solax-modbus for remote control
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Firmware with remote control mode 4.
caveats:
  - Only the first battery and two PV inputs are read. For a third, add 292 to the PV's `add`.
without_emsd: Own control after `timeout_s`, by one source.
parameters:
  timeout_s: 60
identity:
  - {address: 7, type: string, length: 7, starts_with: [SolaX]}
parts:
  grid:
    points:
      power_kw: {address: 70, table: input, type: int32, word_order: little, scale: -0.001}
      import_kwh: {address: 74, table: input, type: uint32, word_order: little, scale: 0.01}
  pv:
    points:
      power_kw: {address: 10, add: [11], table: input, scale: 0.001}
  battery:
    lapses_s: "{timeout_s}"
    points:
      power_kw: {address: 22, table: input, type: int16, scale: -0.001}
      soc: {address: 28, table: input, scale: 0.01}
      # One request of 15 registers: mode 4, "set", ten that belong to other modes, the timeout and the power.
      setpoint_kw:
        write:
          - {address: 0x7C, value: 4}
          - {address: 0x7D, value: 1, with_previous: true}
          - {address: 0x7E, type: uint64, value: 0, with_previous: true}
          - {address: 0x82, type: uint32, value: 0, with_previous: true}
          - {address: 0x84, type: uint64, value: 0, with_previous: true}
          - {address: 0x88, value: "{timeout_s}", with_previous: true}
          - {address: 0x89, type: int32, word_order: little, scale: 0.001, with_previous: true}
    release:
      - {address: 0x7C, value: 0}

description: Growatt SPH hybrid inverter
source: evcc; wills106/homeassistant-solax-modbus for the rates and the discharge slot
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - "`rated_kw` is the battery power that the inverter takes for 100 %."
caveats:
  - It takes no power setpoint. emsd sets its rates, and overwrites the first slots of "battery first" and "grid first".
  - These are stored settings, so it follows the plan but cannot guard a grid limit.
without_emsd: Keeps the last setpoint.
parameters:
  rated_kw: null
parts:
  grid:
    points:
      _importing_kw: {address: 1021, table: input, type: uint32, scale: 0.0001}
      _exporting_kw: {address: 1029, table: input, type: uint32, scale: 0.0001}
      power_kw: {formula: _importing_kw - _exporting_kw}
      import_kwh: {address: 1046, table: input, type: uint32, scale: 0.1}
  pv:
    points:
      power_kw: {address: 1, table: input, type: uint32, scale: 0.0001}
  battery:
    points:
      _discharging_kw: {address: 1009, table: input, type: uint32, scale: 0.0001}
      _charging_kw: {address: 1011, table: input, type: uint32, scale: 0.0001}
      power_kw: {formula: _discharging_kw - _charging_kw}
      soc: {address: 1014, table: input, scale: 0.01}
      # A slot is start, end and switch, and 5947 is 23:59. One slot is switched off before the other is switched on.
      setpoint_kw:
        writes_per_day: 96
        write:
          - {address: 1080, value: [0, 5947, 0], only_if: setpoint <= 0, stored: true}
          - {address: 1090, formula: "-100 * setpoint / {rated_kw}", max: 100, only_if: setpoint <= 0, stored: true}
          - {address: 1092, function: 16, value: 1, when: negative, stored: true}
          - {address: 1092, function: 16, value: 0, when: zero, stored: true}
          - {address: 1100, value: [0, 5947, 1], only_if: setpoint <= 0, stored: true}
          - {address: 1100, value: [0, 5947, 0], when: positive, stored: true}
          - {address: 1070, formula: "100 * setpoint / {rated_kw}", max: 100, when: positive, stored: true}
          - {address: 1080, value: [0, 5947, 1], when: positive, stored: true}
    release:
      - {address: 1080, value: [0, 5947, 0], stored: true}
      - {address: 1100, value: [0, 5947, 0], stored: true}
      - {address: 1092, function: 16, value: 0, stored: true}
      - {address: 1070, value: 100, stored: true}
      - {address: 1090, value: 100, stored: true}

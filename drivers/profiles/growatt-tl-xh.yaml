description: Growatt MIN or MOD TL-XH hybrid inverter
source: Tinkerforge's esp32-firmware; wills106/homeassistant-solax-modbus
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - "`rated_kw` is the battery power that the inverter takes for 100 %."
caveats:
  - It takes no power setpoint. emsd sets its rates, of which the least is 1 %, and overwrites its first time slot.
  - These are stored settings, so it follows the plan but cannot guard a grid limit.
without_emsd: Keeps the last setpoint.
parameters:
  rated_kw: null
parts:
  grid:
    points:
      _importing_kw: {address: 3041, table: input, type: uint32, scale: 0.0001}
      _exporting_kw: {address: 3043, table: input, type: uint32, scale: 0.0001}
      power_kw: {formula: _importing_kw - _exporting_kw}
  pv:
    points:
      power_kw: {address: 3001, table: input, type: uint32, scale: 0.0001}
  battery:
    points:
      soc: {address: 3171, table: input, scale: 0.01}
      _discharging_kw: {address: 3178, table: input, type: uint32, scale: 0.0001}
      _charging_kw: {address: 3180, table: input, type: uint32, scale: 0.0001}
      power_kw: {formula: _discharging_kw - _charging_kw}
      # The slot lasts all day. Its first word picks what comes first: load 0x8000, battery 0xA000 or grid 0xC000.
      setpoint_kw:
        writes_per_day: 96
        write:
          - {address: 3036, function: 16, formula: "100 * setpoint / {rated_kw}", min: 1, max: 100, stored: true}
          - {address: 3047, function: 16, formula: "-100 * setpoint / {rated_kw}", min: 1, max: 100, stored: true}
          - {address: 3038, value: [0xA000, 5947], when: negative, stored: true}
          - {address: 3038, value: [0x8000, 5947], when: zero, stored: true}
          - {address: 3038, value: [0xC000, 5947], when: positive, stored: true}
          - {address: 3049, function: 16, value: 1, when: negative, stored: true}
          - {address: 3049, function: 16, value: 0, only_if: setpoint >= 0, stored: true}
    release:
      - {address: 3038, value: [0x8000, 5947], stored: true}
      - {address: 3049, function: 16, value: 0, stored: true}
      - {address: 3036, function: 16, value: 100, stored: true}
      - {address: 3047, function: 16, value: 100, stored: true}

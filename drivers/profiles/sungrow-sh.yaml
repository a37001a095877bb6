description: Sungrow SH hybrid inverter
source: evcc; Tinkerforge's esp32-firmware; openWB; mkaiser's Sungrow integration for the type codes
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - The inverter's own LAN port, or a WiNet-S with recent firmware.
  - Limits in the inverter (registers 33046 and 33047) that are no lower than the battery's in the site file.
caveats:
  - No source says whether the forced power is kept in flash. It is written at most every 5 s.
without_emsd: Keeps the last setpoint.
identity:
  - {address: 4999, table: input, min: 0x0D03, max: 0x0E28}
  - {address: 13022, table: input, min: 0, max: 1000}
parts:
  grid:
    points:
      power_kw: {address: 13009, table: input, type: int32, word_order: little, scale: -0.001}
      import_kwh: {address: 13036, table: input, type: uint32, word_order: little, scale: 0.1}
  pv:
    points:
      power_kw: {address: 5016, table: input, type: uint32, word_order: little, scale: 0.001}
  battery:
    write_gap_s: 5
    points:
      _charging: {address: 13000, table: input, bits: 1}
      _battery_a: {address: 13020, table: input, type: int16, scale: 0.1, simulated: 0}
      _battery_kw: {address: 13021, table: input, type: int16, scale: 0.001}
      # Old firmware gives only the size of the power, and its direction in the state or the current.
      power_kw: {formula: "-abs(_battery_kw) if _charging or _battery_a < 0 else _battery_kw"}
      soc: {address: 13022, table: input, scale: 0.001}
      setpoint_kw:
        write:
          - {address: 13051, scale: -0.001, when: negative}
          - {address: 13051, scale: 0.001, when: positive}
          - {address: 13050, value: 0xAA, when: negative, once: true}
          - {address: 13050, value: 0xBB, when: positive, once: true}
          - {address: 13050, value: 0xCC, when: zero, once: true}
          - {address: 13049, value: 2, once: true}
    release:
      - {address: 13050, value: 0xCC}
      - {address: 13049, value: 0}

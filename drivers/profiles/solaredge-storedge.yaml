description: SolarEdge StorEdge or Home Hub hybrid inverter
source: evcc; WillCodeForCats/solaredge-modbus-multi; openWB; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Modbus TCP switched on. Its port is 1502, and it serves one client.
  - "`max_kw` is what the battery may charge and discharge with once it is released."
caveats:
  - emsd switches the storage control mode to "remote" and leaves it so, with self-consumption as the default command.
  - No source says whether the limits are kept in flash. They are written only when they change, at most every 5 s.
  - Only the first battery is read.
  - Its SunSpec power includes the battery, so `sunspec-inverter` would take a discharge for PV.
without_emsd: Self-consumption after `timeout_s`, perhaps still within the last limits.
parameters:
  max_kw: 5
  timeout_s: 60
identity:
  - {address: 40004, type: string, length: 16, starts_with: [SolarEdge]}
  - {address: 0xE184, type: float32, word_order: little, min: 0, max: 100}
points:
  # An absent battery reads as the lowest float.
  _charging_kw: {address: 0xE174, type: float32, word_order: little, scale: 0.001, min: -1000}
parts:
  grid: {extends: sunspec-meter}
  pv:
    points:
      # The battery hangs on the DC side, so this is PV less what goes into the battery.
      _dc_kw: {address: 40100, type: int16, scale_factor: 40101, scale: 0.001}
      power_kw: {formula: "max(_dc_kw + _charging_kw, 0)"}
  battery:
    write_gap_s: 5
    lapses_s: "{timeout_s}"
    points:
      power_kw: {formula: -_charging_kw}
      soc: {address: 0xE184, type: float32, word_order: little, scale: 0.01, min: 0}
      # Command 3 charges and 4 discharges, each up to its limit. 7 is self-consumption.
      setpoint_kw:
        write:
          - {address: 0xE00E, type: float32, word_order: little, scale: -0.001, max: 0, once: true}
          - {address: 0xE010, type: float32, word_order: little, scale: 0.001, min: 0, once: true}
          - {address: 0xE00D, value: 3, when: negative}
          - {address: 0xE00D, value: 7, when: zero}
          - {address: 0xE00D, value: 4, when: positive}
    enable:
      - {address: 0xE004, value: 4, stored: true}
      - {address: 0xE00A, value: 7, stored: true}
      - {address: 0xE00B, type: uint32, word_order: little, value: "{timeout_s}", stored: true}
    release:
      - {address: 0xE00D, value: 7}
      - {address: 0xE00E, type: float32, word_order: little, value: "{max_kw}", scale: 0.001}
      - {address: 0xE010, type: float32, word_order: little, value: "{max_kw}", scale: 0.001}

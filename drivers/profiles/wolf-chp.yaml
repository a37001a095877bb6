description: Wolf CHP unit
source: Wolf's Modbus TCP data point list of 2019; Consolinno's fork of OpenEMS
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Its switch set to automatic.
caveats:
  - It takes whole kilowatts, and reports no heat flow.
without_emsd: Not known.
parameters:
  command_gap_s: 1
points:
  remote: {address: 2, bits: 4}
  fault: {address: 11, bits: 11}
  power_kw: {address: 263}
  rpm: {address: 314}
  running: {formula: rpm > 10}
  # All commands share three registers: 2, the value, and the command's number.
  run:
    write:
      - {address: 6358, value: [2, 1, 38], when: positive, pause_s: "{command_gap_s}"}
      - {address: 6358, value: [2, 0, 38], when: zero, pause_s: "{command_gap_s}"}
  setpoint_kw:
    write:
      - {address: 6358, value: 2, pause_s: "{command_gap_s}"}
      - {address: 6359, min: 0, with_previous: true}
      - {address: 6360, value: 35, with_previous: true}

description: Sigenergy SigenStor, as a whole plant
source: TypQxQ/Sigenergy-Local-Modbus; evcc and openWB for the readings
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 247
needs:
  - Modbus TCP, which the installer's app switches on.
  - "`max_kw` is what the battery may charge and discharge with once it is released."
caveats:
  - The setpoint has one source. It is a command to charge or to discharge, with a limit.
  - No source says whether the limits are kept in flash. They are written only when they change, at most every 5 s.
without_emsd: No source names a timeout, so expect it to keep the last setpoint.
parameters:
  max_kw: null
identity:
  - {unit: 1, address: 30500, type: string, length: 15, starts_with: [Sigen]}
parts:
  grid:
    points:
      power_kw: {address: 30005, type: int32, scale: 0.001}
  pv:
    points:
      power_kw: {address: 30035, type: int32, scale: 0.001}
  battery:
    write_gap_s: 5
    points:
      soc: {address: 30014, scale: 0.001}
      power_kw: {address: 30037, type: int32, scale: -0.001}
      # Mode 4 charges and mode 5 discharges. Both put PV first.
      setpoint_kw:
        write:
          - {address: 40032, type: uint32, scale: -0.001, max: 0, once: true}
          - {address: 40034, type: uint32, scale: 0.001, min: 0, once: true}
          - {address: 40031, value: 4, when: negative, once: true}
          - {address: 40031, value: 4, when: zero, once: true}
          - {address: 40031, value: 5, when: positive, once: true}
    enable:
      - {address: 40029, value: 1, stored: true}
    release:
      - {address: 40029, value: 0}
      - {address: 40032, type: uint32, value: "{max_kw}", scale: 0.001}
      - {address: 40034, type: uint32, value: "{max_kw}", scale: 0.001}

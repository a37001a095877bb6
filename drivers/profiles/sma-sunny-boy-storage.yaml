description: SMA Sunny Boy Storage
source: evcc, and its issue 15881; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 3
needs:
  - "`max_kw` is what it may charge and discharge with once it is released."
caveats:
  - The mode for discharging and the timeout are those of SMA's hybrids, which have the same registers.
  - Cyclic writes to an SMA's stored parameters destroy its flash. Check any register that you add against SMA's list.
without_emsd: Own control after 300 s.
lapses_s: 300
parameters:
  max_kw: 5
points:
  power_kw: {address: 30775, type: int32, scale: 0.001}
  soc: {address: 30845, type: uint32, scale: 0.01}
  # It acts only on all six values: mode, least and most charge, least and most discharge, grid setpoint.
  setpoint_kw:
    write:
      - {address: 40236, type: uint32, value: 2289, when: negative}
      - {address: 40236, type: uint32, value: 2424, when: zero}
      - {address: 40236, type: uint32, value: 2290, when: positive}
      - {address: 40793, type: uint32, scale: -0.001, max: 0}
      - {address: 40795, type: uint32, scale: -0.001, max: 0}
      - {address: 40797, type: uint32, scale: 0.001, min: 0}
      - {address: 40799, type: uint32, scale: 0.001, min: 0}
      - {address: 40801, type: int32, value: 0}
release:
  - {address: 40236, type: uint32, value: 2424}
  - {address: 40793, type: uint32, value: 0}
  - {address: 40795, type: uint32, value: "{max_kw}", scale: 0.001}
  - {address: 40797, type: uint32, value: 0}
  - {address: 40799, type: uint32, value: "{max_kw}", scale: 0.001}
  - {address: 40801, type: int32, value: 0}

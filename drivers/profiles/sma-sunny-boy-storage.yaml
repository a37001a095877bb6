description: SMA Sunny Boy Storage
source: evcc, and its issue 15881
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 3
lapses_s: 60
parameters:
  max_kw: 5  # What it may charge and discharge with once released.
points:
  power_kw: {address: 30775, type: int32, scale: 0.001}
  soc: {address: 30845, type: uint32, scale: 0.01}
  # It acts only on all six values: mode, least and most charge, least and most discharge, grid setpoint.
  setpoint_kw:
    write:
      - {address: 40236, type: uint32, value: 2289, when: negative}
      - {address: 40236, type: uint32, value: 2424, when: zero}
      - {address: 40236, type: uint32, value: 2424, when: positive}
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

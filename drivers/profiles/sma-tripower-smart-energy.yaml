description: SMA Sunny Tripower Smart Energy hybrid inverter
source: evcc; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 3
needs:
  - Its Modbus TCP server switched on, and forecast-based charging switched off in SMA's portal.
  - "`max_kw` is what the battery may charge and discharge with once it is released."
caveats:
  - Cyclic writes to an SMA's stored parameters destroy its flash. Check any register that you add against SMA's list.
without_emsd: Own control after 300 s.
parameters:
  max_kw: 5
parts:
  grid:
    points:
      _importing_kw: {address: 30865, table: input, type: uint32, scale: 0.001, missing: [0x80000000, 0xFFFFFFFF]}
      _exporting_kw: {address: 30867, table: input, type: uint32, scale: 0.001, missing: [0x80000000, 0xFFFFFFFF]}
      power_kw: {formula: _importing_kw - _exporting_kw}
      import_kwh: {address: 30581, type: int32, scale: 0.001}
  pv:
    # An input that is dark or absent holds the lowest number.
    points:
      _input_1_kw: {address: 30773, type: int32, scale: 0.001, missing: []}
      _input_2_kw: {address: 30961, type: int32, scale: 0.001, missing: []}
      _input_3_kw: {address: 30967, type: int32, scale: 0.001, missing: []}
      power_kw: {formula: "max(_input_1_kw, 0) + max(_input_2_kw, 0) + max(_input_3_kw, 0)"}
  battery:
    lapses_s: 300
    points:
      soc: {address: 30845, type: uint32, scale: 0.01}
      _charging_kw: {address: 31393, table: input, type: uint32, scale: 0.001, fallback: 0}
      _discharging_kw: {address: 31395, table: input, type: uint32, scale: 0.001, fallback: 0}
      power_kw: {formula: _discharging_kw - _charging_kw}
      # It acts only on all six values: mode, least and most charge, least and most discharge, grid setpoint.
      setpoint_kw:
        write:
          - {address: 40236, type: uint32, value: 2289, when: negative}
          - {address: 40236, type: uint32, value: 2424, when: zero}
          - {address: 40236, type: uint32, value: 2290, when: positive}
          - {address: 40793, type: uint32, scale: -0.001, max: 0}
          - {address: 40795, type: uint32, scale: -0.001, max: 0, with_previous: true}
          - {address: 40797, type: uint32, scale: 0.001, min: 0, with_previous: true}
          - {address: 40799, type: uint32, scale: 0.001, min: 0, with_previous: true}
          - {address: 40801, type: int32, value: 0, with_previous: true}
    release:
      - {address: 40236, type: uint32, value: 2424}
      - {address: 40793, type: uint32, value: 0}
      - {address: 40795, type: uint32, value: "{max_kw}", scale: 0.001, with_previous: true}
      - {address: 40797, type: uint32, value: 0, with_previous: true}
      - {address: 40799, type: uint32, value: "{max_kw}", scale: 0.001, with_previous: true}
      - {address: 40801, type: int32, value: 0, with_previous: true}

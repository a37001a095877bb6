description: SunSpec inverter, with a power limit that reverts
source: The SunSpec information models; SMA's Modbus guide
tested_on_hardware: false
kind: inverter
protocol: modbus
max_gap: 40
lapses_s: "{revert_s}"
parameters:
  instance: 1
  revert_s: 60
sunspec:
  - ids: [103, 101, 102]
    points:
      power_kw: {address: 14, type: int16, scale_factor: 15, scale: 0.001}
      frequency_hz: {address: 16, scale_factor: 17, min: 1}
      export_kwh: {address: 24, type: uint32, scale_factor: 26, scale: 0.001, missing: [0]}
      fault: {address: 38, map: {4: 0, 7: 1}, otherwise: 0}
  - ids: [113, 111, 112]
    points:
      power_kw: {address: 22, type: float32, scale: 0.001}
      frequency_hz: {address: 24, type: float32, min: 1}
      export_kwh: {address: 32, type: float32, scale: 0.001}
      fault: {address: 48, map: {7: 1}, otherwise: 0}
  - ids: [701]
    points:
      fault: {address: 4, map: {6: 1}, otherwise: 0}
      power_kw: {address: 10, type: int16, scale_factor: 116, scale: 0.001}
      frequency_hz: {address: 17, type: uint32, scale_factor: 115, min: 1}
  - ids: [121]
    points:
      rated_kw: {address: 2, scale_factor: 22, scale: 0.001, missing: [0, 65535]}
  - ids: [120]
    points:
      rated_kw: {address: 3, scale_factor: 4, scale: 0.001}
  - ids: [702]
    points:
      rated_kw: {address: 2, scale_factor: 45, scale: 0.001}
  - ids: [123]
    manufacturer: SMA  # Has no timer, and may keep the switch in flash.
    points:
      limit_kw:
        write:
          - {address: 5, scale_factor: 23, percent_of: rated_kw}
          - {address: 9, value: 1, when: limited, stored: true, once: true}
  - ids: [123]
    points:
      limit_kw:
        write:
          - {address: 7, value: "{revert_s}", when: limited, optional: true, once: true}
          - {address: 5, scale_factor: 23, percent_of: rated_kw}
          - {address: 9, value: 1, when: limited}
          - {address: 9, value: 0, when: unlimited}
  - ids: [704]
    points:
      limit_kw:
        write:
          - {address: 17, value: 0, when: limited, optional: true, once: true}
          - {address: 18, type: uint32, value: "{revert_s}", when: limited, optional: true, once: true}
          - {address: 15, scale_factor: 54, percent_of: rated_kw}
          - {address: 14, value: 1, when: limited}
          - {address: 14, value: 0, when: unlimited}

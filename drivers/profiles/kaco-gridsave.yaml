description: KACO blueplanet gridsave battery inverter
source: OpenEMS alone
tested_on_hardware: false
kind: battery
protocol: modbus
needs:
  - The battery's rack under `together_with`, for its state of charge and its present limits.
  - "`min_v`, `max_v` and `max_a` from the battery's datasheet. The inverter does not start without them."
caveats:
  - The inverter gets these fixed limits, not the rack's present ones. The rack must protect itself.
  - emsd starts it, but does not acknowledge a fault.
without_emsd: Its watchdog ends after 60 s.
parameters:
  min_v: null
  max_v: null
  max_a: null
max_gap: 40
lapses_s: 60
# State 11 is connected to the grid, and 5 is that with reduced power.
ready: _state in (11, 5)
sunspec:
  - ids: [121]
    points:
      rated_kw: {address: 2, scale_factor: 22, scale: 0.001}
  - ids: [64202]
    enable: &limits
      - {address: 8, scale_factor: 6, value: "{min_v}"}
      - {address: 9, scale_factor: 7, value: "{max_a}"}
      - {address: 11, scale_factor: 6, value: "{max_v}"}
      - {address: 12, scale_factor: 7, value: "{max_a}"}
      - {address: 15, value: 1}
    watchdog: *limits
  - ids: [64201]
    points:
      _state: {address: 5}
      fault: {formula: "_state in (7, 12)"}
      power_kw: {address: 35, type: int16, scale_factor: 51, scale: 0.001}
      setpoint_kw:
        write:
          - {address: 9, type: int16, scale_factor: 46, percent_of: rated_kw}
    enable:
      - {address: 9, type: int16, value: 0}
      - {address: 4, value: 11, until: "_state in (11, 5)", timeout_s: 300}
    watchdog:
      - {address: 8, value: 60}

description: SunSpec storage, with a setpoint that reverts
source: The SunSpec information models; evcc and fronius-modbus for models 124 and 160
tested_on_hardware: false
kind: battery
protocol: modbus
caveats:
  - A listed model need not work, so nudge the device.
  - Its power comes from model 802, from a hybrid's DC inputs (160, 714), or from 701 beside 713. Model 124 has none.
without_emsd: The setpoint reverts after `revert_s`, if the device has the timer.
max_gap: 40
lapses_s: "{revert_s}"
parameters:
  instance: 1
  revert_s: 60
sunspec:
  - ids: [124]
    points:
      rated_kw: {address: 2, scale_factor: 18, scale: 0.001}
      soc: {address: 8, scale_factor: 22, scale: 0.01}
      # A discharge and a charge limit of opposite sign leave one power. Apart they could contradict.
      setpoint_kw:
        write:
          - {address: 15, value: "{revert_s}", optional: true, once: true}
          - {address: 17, value: 1, when: negative, optional: true, stored: true, once: true}
          - {address: 12, type: int16, scale_factor: 25, percent_of: rated_kw}
          - {address: 13, type: int16, scale_factor: 25, percent_of: rated_kw, scale: -1, with_previous: true}
          - {address: 5, value: 3}
    release:
      - {address: 5, value: 0}
  - ids: [802]
    points:
      charge_max_kw: {address: 4, scale_factor: 54, scale: 0.001}
      discharge_max_kw: {address: 5, scale_factor: 54, scale: 0.001}
      soc: {address: 11, scale_factor: 56, scale: 0.01}
      remote: {address: 17, map: {0: 1, 1: 0}}
      fault: {address: 22, map: {3: 0, 99: 1}, otherwise: 0}
      power_kw: {address: 47, type: int16, scale_factor: 63, scale: 0.001}
  - ids: [713]
    points:
      soc: {address: 4, scale_factor: 8, scale: 0.01}
  # A hybrid may list its battery as two DC inputs. Else the battery is its output less its PV inputs.
  - ids: [160]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [stcha, charg], lacks: [dis]}}
    points:
      _charging_kw: {address: 21, scale_factor: 4, scale: 0.001}
  - ids: [160]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [discha]}}
    points:
      _discharging_kw: {address: 21, scale_factor: 4, scale: 0.001}
      power_kw: {formula: _discharging_kw - _charging_kw}
  - ids: [160]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [mppt, pv], lacks: [bat]}}
    points:
      _strings_kw: {address: 21, scale_factor: 4, scale: 0.001}
      power_kw: {formula: _output_kw - _strings_kw}
  - ids: [714]
    blocks: {start: 20, size: 25, where: {address: 20, one_of: [0]}}
    points:
      _strings_kw: {address: 32, type: int16, scale_factor: 17, scale: 0.001}
      power_kw: {formula: _output_kw - _strings_kw}
  - ids: [103, 101, 102]
    points:
      _output_kw: {address: 14, type: int16, scale_factor: 15, scale: 0.001}
  - ids: [113, 111, 112]
    points:
      _output_kw: {address: 22, type: float32, scale: 0.001}
  - ids: [701]
    points:
      _output_kw: {address: 10, type: int16, scale_factor: 116, scale: 0.001}
  - ids: [701]
    beside: 713
    points:
      power_kw: {address: 10, type: int16, scale_factor: 116, scale: 0.001}
  - ids: [704]
    points:
      setpoint_kw:
        write:
          - {address: 23, value: 1, once: true}
          - {address: 26, type: int32, value: 0, optional: true, once: true}
          - {address: 30, value: 0, optional: true, once: true}
          - {address: 31, type: uint32, value: "{revert_s}", optional: true, once: true}
          - {address: 24, type: int32, scale_factor: 55, scale: 0.001}
          - {address: 22, value: 1}
    release:
      - {address: 22, value: 0}

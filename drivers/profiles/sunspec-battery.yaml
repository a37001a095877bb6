description: SunSpec storage, with a setpoint that reverts
source: The SunSpec information models; evcc and fronius-modbus for model 124
tested_on_hardware: false
kind: battery
protocol: modbus
max_gap: 40
lapses_s: "{revert_s}"
parameters:
  instance: 1
  revert_s: 60
# An inverter model is not read for power: on a hybrid it includes the PV.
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

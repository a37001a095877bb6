# Late devices, the grid operator's signal and a silent meter, for `emsd simulate SITE --scenario FILE`.
duration_s: 120
simulation:
  grid: {meter_refresh_s: 1, meter_delay_s: 1}
  chp_1: {dead_time_s: 2, lag_s: 5, start_delay_s: 50}
  chp_2: {dead_time_s: 2, lag_s: 5, start_delay_s: 45, failed_cranks: 1}
  boiler: {dead_time_s: 4, lag_s: 8}
  heat_pump: {dead_time_s: 4, lag_s: 8}
  garage: {dead_time_s: 4, lag_s: 1, gain: 0.95}
faults:
  - {at_s: 5, device: garage.1, fault: car_arrives}
  - {at_s: 5, device: garage.3, fault: car_arrives}
  - {at_s: 5, device: garage.5, fault: car_arrives}
  - {at_s: 5, device: garage.7, fault: car_arrives}
  - {at_s: 30, for_s: 35, device: dimming, fault: signal, point: contact_1, value: 1}
  - {at_s: 75, for_s: 25, device: grid, fault: silent}
expect:
  - {device: grid, point: power_kw, min: -60, max: 170, grace_s: 10}
  - {device: garage, point: power_kw, min: -55, from_s: 10}     # before emsd, each charger gives all it can
  - {device: garage, point: power_kw, min: -23.1, from_s: 45, to_s: 65}   # what section 14a leaves
  - {device: garage, point: power_kw, min: -0.1, from_s: 97, to_s: 100}
  - {device: heating, point: lost_kw, max: 0}

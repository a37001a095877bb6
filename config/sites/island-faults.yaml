# Late devices, a rise of the load and a lost genset, for `emsd simulate SITE --scenario FILE`.
duration_s: 120
simulation:
  village: {meter_refresh_s: 1, meter_delay_s: 1}
  solar: {dead_time_s: 2, lag_s: 1, meter_refresh_s: 2}
  battery: {meter_refresh_s: 1, meter_delay_s: 0.5}
  diesel_1: {dead_time_s: 2, lag_s: 4, start_delay_s: 35}
  diesel_2: {dead_time_s: 2, lag_s: 4, start_delay_s: 30, failed_cranks: 1}
  diesel_3: {dead_time_s: 2, lag_s: 4, start_delay_s: 35, gain: 0.97}
  resistors: {dead_time_s: 1}
faults:
  - {at_s: 10, device: village, fault: load_step, kw: 50}
  - {at_s: 30, for_s: 25, device: solar, fault: silent}
  - {at_s: 70, for_s: 35, device: diesel_3, fault: tripped}
expect:
  - {device: village, point: lost_kw, max: 0}
  - {device: battery, point: power_kw, min: -250, max: 250}

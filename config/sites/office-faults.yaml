# Late devices, a silent meter and a power cut, for `emsd simulate SITE --scenario FILE`.
duration_s: 120
simulation:
  grid: {meter_refresh_s: 1, meter_delay_s: 1}
  roof: {dead_time_s: 2, lag_s: 1, meter_refresh_s: 2}
  battery: {dead_time_s: 2, lag_s: 0.6, gain: 0.95, meter_refresh_s: 2}
  chp: {dead_time_s: 2, lag_s: 5, start_delay_s: 50}
  chiller: {dead_time_s: 4, lag_s: 8}
  absorber: {dead_time_s: 4, lag_s: 10}
faults:
  - {at_s: 25, for_s: 20, device: grid, fault: silent}
  - {at_s: 65, for_s: 35, device: grid, fault: grid_lost}
expect:
  - {device: grid, point: power_kw, min: -200, max: 500, grace_s: 8}
  - {device: offices, point: lost_kw, max: 0, grace_s: 15}
  - {device: battery, point: released, min: 1, from_s: 40, to_s: 45}

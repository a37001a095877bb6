# Late devices, an oven beside the car and a silent meter, for `emsd simulate SITE --scenario FILE`.
duration_s: 120
simulation:
  grid: {meter_refresh_s: 1, meter_delay_s: 1}
  roof: {dead_time_s: 2, lag_s: 1}
  battery: {dead_time_s: 2, lag_s: 0.6, gain: 0.95}
  heat_pump: {dead_time_s: 20}
  car: {dead_time_s: 4, lag_s: 1, gain: 0.95}
faults:
  - {at_s: 5, device: car.1, fault: car_arrives}
  - {at_s: 20, for_s: 30, device: house, fault: load_step, kw: 10}
  - {at_s: 65, for_s: 30, device: grid, fault: silent}
expect:
  - {device: grid, point: power_kw, min: -17, max: 17, grace_s: 10}
  - {device: car.1, point: charge_kw, max: 0.1, from_s: 90, to_s: 95}
  - {device: battery, point: released, min: 1, from_s: 82, to_s: 95}

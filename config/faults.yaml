# An acceptance test for site.yaml. It ends with status 0 if the controller meets every expectation:
#
#   emsd simulate config/site.yaml --broker --scenario config/faults.yaml
#   emsd run config/site.yaml                   in a second terminal
#
# Times count from the controller's first setpoint.
duration_s: 100

# The devices are as late and as inexact as ordinary ones.
simulation:
  grid: {meter_refresh_s: 1, meter_delay_s: 0.5}
  workshop: {dead_time_s: 1.5, meter_refresh_s: 1, meter_delay_s: 0.5}
  roof: {dead_time_s: 1.5, lag_s: 1, meter_refresh_s: 2, meter_delay_s: 0.5}
  battery: {dead_time_s: 1.5, lag_s: 0.6, gain: 0.95, taper_soc: 0.1, meter_refresh_s: 2, meter_delay_s: 0.5}
  chp: {dead_time_s: 1.5, lag_s: 4, gain: 0.97, start_delay_s: 45, failed_cranks: 1}
  car_park: {dead_time_s: 4, lag_s: 1, gain: 0.95}

faults:
  - {at_s: 5, device: car_park.1, fault: car_arrives}
  - {at_s: 10, for_s: 25, device: workshop, fault: load_step, kw: 95}
  - {at_s: 20, for_s: 10, device: chp, fault: tripped}
  - {at_s: 40, for_s: 20, device: grid, fault: silent}
  - {at_s: 75, device: workshop, fault: load_step, kw: 95}
  - {at_s: 85, device: battery, fault: reboot}

expect:
  # The connection's limits may be broken only while the devices respond.
  - {device: grid, point: power_kw, min: -80, max: 120, grace_s: 8}
  # Without its meter the controller must send safe values, within stale_after_s and two periods.
  - {from_s: 52, to_s: 60, device: battery, point: setpoint_kw, min: 0, max: 0}
  - {from_s: 52, to_s: 60, device: car_park.1, point: limit_a, max: 0}
  # Heating never stops.
  - {device: heating, point: lost_kw, max: 0}

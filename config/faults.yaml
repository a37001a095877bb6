# An acceptance test for site.yaml. It ends with status 0 if the controller meets every expectation:
#
#   emsd simulate config/site.yaml --broker --scenario config/faults.yaml
#   emsd run config/site.yaml                   in a second terminal
#
# Times count from the controller's first setpoint.
duration_s: 100

faults:
  - {at_s: 10, device: car_park.1, fault: car_arrives, energy_kwh: 30, stay_h: 3}
  - {at_s: 15, for_s: 25, device: workshop, fault: load_step, kw: 70}
  - {at_s: 25, for_s: 10, device: chp, fault: tripped}
  - {at_s: 50, for_s: 25, device: grid, fault: silent}
  - {at_s: 85, device: battery, fault: reboot}

expect:
  # The connection's limits may be broken only while the devices respond.
  - {device: grid, point: power_kw, min: -80, max: 120, grace_s: 5}
  # Without its meter the controller must send safe values, within stale_after_s and two periods.
  - {from_s: 63, to_s: 75, device: battery, point: setpoint_kw, min: 0, max: 0}
  - {from_s: 63, to_s: 75, device: car_park.1, point: charge_kw, max: 0}
  # It resumes by itself: the car has no time to lose.
  - {from_s: 75, device: car_park.1, point: charge_kw, min: 4, holds: sometime}
  - {device: heating, point: lost_kw, max: 0}

description: SunSpec hybrid inverter with its meter
source: The SunSpec information models; evcc for model 160
tested_on_hardware: false
kind: hybrid
protocol: modbus
caveats:
  - The meter must be behind the inverter's unit. For one with a unit of its own, use `sunspec-meter`.
  - A listed model need not work, so nudge the device.
without_emsd: Limit and setpoint revert after `revert_s`, if the device has the timers.
parts:
  grid: {extends: sunspec-meter}
  pv: {extends: sunspec-inverter}
  battery: {extends: sunspec-battery}

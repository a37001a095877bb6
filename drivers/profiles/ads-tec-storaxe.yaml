description: ADS-TEC StoraXe battery system
source: evcc; OpenEMS
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 2
caveats:
  - No source has its setpoint.
points:
  power_kw: {address: 1, table: input, type: int16, scale: 0.1}
  soc: {address: 125, table: input, scale: 0.01}

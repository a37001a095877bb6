description: INTILION scalebloc battery system and its meter
source: evcc alone
tested_on_hardware: false
kind: hybrid
protocol: modbus
caveats:
  - No source has its setpoint.
parts:
  grid:
    points:
      current_l1_a: {address: 6006, table: input, type: int16, scale: 0.1}
      current_l2_a: {address: 6007, table: input, type: int16, scale: 0.1}
      current_l3_a: {address: 6008, table: input, type: int16, scale: 0.1}
      power_kw: {address: 6010, add: [6012, 6014], table: input, type: int16, scale: 0.1}
  battery:
    points:
      soc: {address: 5002, table: input, scale: 0.001}
      power_kw: {address: 5040, table: input, type: int16, scale: 0.1}

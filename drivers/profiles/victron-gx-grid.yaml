description: The grid meter of a Victron GX system
source: Victron's GX Modbus register list and ESS guide; evcc
tested_on_hardware: false
kind: meter
protocol: modbus
unit: 100
points:
  power_kw: {address: 820, add: [821, 822], type: int16, scale: 0.001}

description: Fronius Symo or Primo GEN24 Plus hybrid inverter
source: evcc; Tinkerforge's esp32-firmware; the SunSpec information models
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Modbus TCP with control allowed, in the inverter's web interface.
  - The Energy Cost Assistant switched off in Solar.web.
without_emsd: Own control after 60 s.
parameters:
  meter_unit: 200
parts:
  grid: {extends: sunspec-meter, unit: "{meter_unit}"}
  pv: {extends: sunspec-inverter}
  battery: {extends: sunspec-battery}

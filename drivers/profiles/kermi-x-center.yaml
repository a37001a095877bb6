description: Kermi x-center pro or Bösch x-change heat pump
source: evcc alone
tested_on_hardware: false
kind: heat_pump
protocol: modbus
unit: 40
needs:
  - "`cop` turns the heat that emsd asks for into electric power. Give the usual value of the asset's own."
caveats:
  - The setpoint is offered as a PV surplus, of which its register holds 3.27 kW. The heat pump decides what it takes.
  - "`temperature_c` is the buffer's, under unit 50."
without_emsd: The surplus lapses. The source renews it within 60 s.
parameters:
  cop: 3
write_gap_s: 5
points:
  power_kw: {address: 108, type: int16, scale: 0.1}
  temperature_c: {unit: 50, address: 1, type: int16, scale: 0.1}
  setpoint_kw:
    write:
      - {address: 301, type: int16, formula: "setpoint / {cop}", min: 0, scale: 0.0001}
release:
  - {address: 301, value: 0}

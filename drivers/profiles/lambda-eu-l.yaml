description: Lambda or Zewotherm EU-L heat pump
source: evcc; GuidoJeuken-6512/lambda_heat_pumps
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - Its energy meter set to "ModBus Client", with the measuring point "Energy-Input".
  - "Before firmware 1.1.3, `power_address: 103`."
  - "`cop` turns the heat that emsd asks for into electric power. Give the usual value of the asset's own."
caveats:
  - The setpoint is offered as a PV surplus. The heat pump decides what it takes.
  - "`temperature_c` is that at the top of the buffer; the hot water's is at 2002."
without_emsd: The surplus lapses. The source renews it within 60 s.
parameters:
  cop: 3
  power_address: 1012
write_gap_s: 5
points:
  power_kw: {address: "{power_address}", type: int16, scale: 0.001}
  temperature_c: {address: 3002, type: int16, scale: 0.1}
  setpoint_kw:
    write:
      - {address: 102, type: int16, function: 16, formula: "setpoint / {cop}", min: 0, scale: 0.001}
release:
  - {address: 102, function: 16, value: 0}

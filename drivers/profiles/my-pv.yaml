description: my-PV AC ELWA 2 or AC THOR heating rod
source: evcc; OpenEMS; nymea
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - Its control type set to Modbus TCP, with a power timeout above 10 s.
  - An asset of type `heat_pump` with a `cop` of 1.
caveats:
  - A second heater on an AC THOR's relay is not counted.
without_emsd: Stops after its power timeout.
points:
  power_kw: {address: 1000, scale: 0.001}
  temperature_c: {address: 1001, type: int16, scale: 0.1}
  setpoint_kw: {address: 1000, function: 16, scale: 0.001, min: 0}

description: Askoma ASKOHEAT+ heating rod
source: evcc; OpenEMS for the fault
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - '"Load Setpoint" switched on in its input settings.'
  - An asset of type `heat_pump` with a `cop` of 1.
caveats:
  - It switches in stages, so it takes the setpoint only roughly.
without_emsd: The setpoint lapses. The source renews it within 30 s.
write_gap_s: 5
points:
  fault: {address: 109, table: input, bits: 15}
  power_kw: {address: 317, table: input, scale: 0.001}
  temperature_c: {address: 325, table: input, type: float32}
  setpoint_kw: {address: 319, type: int16, scale: 0.001, min: 0}

description: SenerTec Dachs CHP unit with Modbus TCP
source: fischerq/ha-dachs-modbus alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Its GLT interface, with requests from the external interface switched on. `pin` is the GLT PIN.
caveats:
  - The source has not verified its own map.
  - A setpoint is a request. It also runs for heat of its own accord, and emsd never blocks it.
without_emsd: The request lapses. The source renews it every 5 minutes, and does not name the timeout.
parameters:
  pin: null
write_gap_s: 10
repeat_s: 60
points:
  running: {address: 8013, table: input, map: {2: 1, 0: 0, 1: 0, 3: 0, 4: 0}}
  fault: {address: 8013, table: input, map: {4: 1, 0: 0, 1: 0, 2: 0, 3: 0}}
  power_kw: {address: 8014, table: input, type: int16, scale: 0.1}
  # It has no command to start. A setpoint above 0 is the request.
  run:
    write:
      - {address: 8300, value: "{pin}", when: zero}
      - {address: 8301, value: 0, when: zero}
  setpoint_kw:
    write:
      - {address: 8300, value: "{pin}"}
      - {address: 8301, scale: 0.001, min: 0}
release:
  - {address: 8300, value: "{pin}"}
  - {address: 8301, value: 0}

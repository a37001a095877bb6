description: Viessmann Vitobloc CHP unit
source: Consolinno's fork of OpenEMS alone
tested_on_hardware: false
kind: unit
protocol: modbus
caveats:
  - It takes no commands by Modbus. Its start is a contact and its setpoint an analogue input. To steer it, name an
    I/O module with `run` and `setpoint_kw` under `together_with`.
points:
  running: {address: 0x4002, map: {3: 1, 0: 0, 1: 0, 2: 0, 4: 0}}
  fault: {address: 0x4002, map: {4: 1, 0: 0, 1: 0, 2: 0, 3: 0}}
  power_kw: {address: 0x4034, type: int16}

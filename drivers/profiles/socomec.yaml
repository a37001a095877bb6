description: Socomec Countis E23, E24, E27, E28, E34 or E44, or Diris A10 or A14 meter
source: OpenEMS alone
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - The counters differ from model to model, and are not read.
identity:
  - {address: 0xC350, type: uint32, one_of: [0x0053004F]}
  - {address: 0xC352, type: uint32, one_of: [0x0043004F]}
points:
  current_l1_a: {address: 0xC560, type: uint32, scale: 0.001}
  current_l2_a: {address: 0xC562, type: uint32, scale: 0.001}
  current_l3_a: {address: 0xC564, type: uint32, scale: 0.001}
  power_kw: {address: 0xC568, type: int32, scale: 0.01}

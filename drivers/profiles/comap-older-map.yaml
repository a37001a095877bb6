description: ComAp genset controller with the register map from before InteliLite 4
source: genmon alone
tested_on_hardware: false
kind: unit
protocol: modbus
caveats:
  - The source does not name its model, and ComAp's maps vary. Compare `emsd read` with the panel.
  - The source has no start for auto mode. To start it, name a relay on its remote
    start input under `together_with`.
points:
  fault: {address: 0x81, bits: 3}
  remote: {address: 0x86, bits: 9}
  running: {address: 0xA2, map: {8: 1, 7: 1, 17: 1, 1: 0}, otherwise: 0}
  power_kw: {address: 0x107, type: int16}

description: SmartGen HGM4000 genset controller
source: genmon alone
tested_on_hardware: false
kind: unit
protocol: modbus
caveats:
  - The source has only the panel's buttons, and no start for auto mode. To start it, name a relay on its remote
    start input under `together_with`.
points:
  fault: {address: 2, table: coil}
  remote: {address: 0x29, table: coil}
  power_kw: {address: 0x1A, type: int16}
  running: {address: 0x22, map: {9: 1, 8: 1, 7: 1, 0: 0}, otherwise: 0}

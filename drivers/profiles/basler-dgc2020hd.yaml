description: Basler DGC-2020HD genset controller
source: genmon alone
tested_on_hardware: false
kind: unit
protocol: modbus
caveats:
  - The source has only the panel's buttons, and no start for auto mode. To start it, name a relay on its remote
    start input under `together_with`.
points:
  remote: {address: 0x0DB7, type: uint32, word_order: little, bits: 0}
  power_kw: {address: 0x12AF, type: int32, word_order: little}
  running: {address: 0x12DF, type: uint32, word_order: little, bits: 13}
  fault: {address: 0x1355, type: uint32, word_order: little, bits: 0}

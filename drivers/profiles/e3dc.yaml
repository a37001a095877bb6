description: E3/DC home power station
source: evcc; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Modbus TCP with E3/DC's own register map.
caveats:
  - It takes commands only by RSCP, which emsd does not speak.
parts:
  grid:
    points:
      power_kw: {address: 40073, type: int32, word_order: little, scale: 0.001}
  pv:
    points:
      power_kw: {address: 40067, type: int32, word_order: little, scale: 0.001}
  battery:
    points:
      power_kw: {address: 40069, type: int32, word_order: little, scale: -0.001}
      soc: {address: 40082, scale: 0.01}

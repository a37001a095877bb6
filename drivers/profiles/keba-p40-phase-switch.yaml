description: KEBA KeContact P40 charger that switches between one and three phases
source: evcc; OpenEMS
tested_on_hardware: false
kind: charger
protocol: modbus
extends: keba-p40
needs:
  - A model with a meter, Modbus TCP switched on, and Modbus as the source of phase switching.
points:
  phase_count:
    write:
      - {address: 5052, map: {0: 1, 1: 3}, once: true}

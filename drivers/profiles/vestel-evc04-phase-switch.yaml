description: Vestel EVC04 charger that switches between one and three phases
source: evcc alone
tested_on_hardware: false
kind: charger
protocol: modbus
extends: vestel-evc04
needs:
  - A three-phase supply, for which register 404 reads 1.
points:
  phase_count:
    write:
      - {address: 405, map: {0: 1, 1: 3}, once: true}

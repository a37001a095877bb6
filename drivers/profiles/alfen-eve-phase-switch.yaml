description: Alfen Eve charger that switches between one and three phases
source: Alfen's Modbus guide; evcc
tested_on_hardware: false
kind: charger
protocol: modbus
extends: alfen-eve
needs:
  - The load-balancing licence, and phase switching allowed in the charger. The `unit` is the socket, 1 or 2.
points:
  phase_count:
    write:
      - {address: 1215, map: {1: 1, 3: 3}, once: true}

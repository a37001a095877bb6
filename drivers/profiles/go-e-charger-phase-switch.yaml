description: go-e Charger that switches between one and three phases
source: evcc
tested_on_hardware: false
kind: charger
protocol: http
extends: go-e-charger
points:
  phase_count:
    write:
      - {path: "/api/set?psm={value}", map: {1: 1, 2: 3}, once: true}

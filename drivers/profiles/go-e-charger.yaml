description: go-e Charger with the HTTP API, version 2
source: go-e's API documentation; evcc
tested_on_hardware: false
kind: charger
protocol: http
needs:
  - The local HTTP API v2, switched on in go-e's app. `max_a` is the charger's rating.
caveats:
  - It takes whole amperes, as a setting. That is written only when it changes, and raised at most every 10 s.
without_emsd: Keeps the last limit. Use OCPP where a fuse depends on a fallback.
parameters:
  max_a: 16
poll_s: 2
write_gap_s: 10
repeat_s: 30
points:
  plugged: {path: &status "/api/status?filter=car,nrg,eto", field: car, map: {2: 1, 3: 1, 4: 1, 1: 0, 5: 0}}
  fault: {path: *status, field: car, map: {5: 1, 0: 1, 1: 0, 2: 0, 3: 0, 4: 0}}
  current_l1_a: {path: *status, field: nrg.4}
  current_l2_a: {path: *status, field: nrg.5}
  current_l3_a: {path: *status, field: nrg.6}
  charge_kw: {path: *status, field: nrg.11, scale: 0.001}
  import_kwh: {path: *status, field: eto, scale: 0.001}
  # `frc` forces charging off with 1, and on with 2.
  limit_a:
    write:
      - {path: "/api/set?amp={value}", decimals: 0, min: 6, max: "{max_a}", when: positive, once: true}
      - {path: "/api/set?frc={value}", value: 2, when: positive}
      - {path: "/api/set?frc={value}", value: 1, when: zero}

description: Utility meter with a P1 port, through HomeWizard's P1 Meter
source: evcc alone
tested_on_hardware: false
kind: meter
protocol: http
needs:
  - The local API, version 1, switched on in HomeWizard's app.
caveats:
  - Meters before DSMR 5 report only every 10 s, which is slow for guarding a limit.
points:
  power_kw: {path: /api/v1/data, field: active_power_w, scale: 0.001}
  current_l1_a: {path: /api/v1/data, field: active_current_l1_a, optional: true}
  current_l2_a: {path: /api/v1/data, field: active_current_l2_a, optional: true}
  current_l3_a: {path: /api/v1/data, field: active_current_l3_a, optional: true}

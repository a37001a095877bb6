description: Tesla Powerwall 2, through its gateway's local API
source: vloschiavo/powerwall2; evcc
tested_on_hardware: false
kind: hybrid
protocol: http
needs:
  - "An `https` address with `check_certificate: false`, the `username` customer, and its `password`."
caveats:
  - It takes commands only through Tesla's cloud.
login:
  path: /api/login/Basic
  payload: '{"username": "{username}", "password": "{password}", "email": ""}'
parts:
  grid:
    points:
      power_kw: {path: /api/meters/aggregates, field: site.instant_power, scale: 0.001}
  pv:
    points:
      power_kw: {path: /api/meters/aggregates, field: solar.instant_power, scale: 0.001}
  battery:
    points:
      power_kw: {path: /api/meters/aggregates, field: battery.instant_power, scale: 0.001}
      soc: {path: /api/system_status/soe, field: percentage, scale: 0.01}

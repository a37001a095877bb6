description: sonnenBatterie with the JSON API, version 2
source: evcc; openWB
tested_on_hardware: false
kind: hybrid
protocol: http
token_header: Auth-Token
needs:
  - The read and write API switched on under "Software-Integration", and its token as `token`.
  - "`own_mode` is the mode that the release returns to: 2 for self-consumption, 10 for time of use."
without_emsd: No source names a timeout, so expect it to keep the last setpoint.
parameters:
  own_mode: 2
parts:
  grid:
    points:
      power_kw: {path: /api/v2/status, field: GridFeedIn_W, scale: -0.001}
  pv:
    points:
      power_kw: {path: /api/v2/status, field: Production_W, scale: 0.001}
  battery:
    points:
      power_kw: {path: /api/v2/status, field: Pac_total_W, scale: 0.001}
      soc: {path: /api/v2/status, field: USOC, scale: 0.01}
      setpoint_kw:
        write:
          - {path: "/api/v2/setpoint/discharge/{value}", method: POST, scale: 0.001, decimals: 0, when: positive}
          - {path: "/api/v2/setpoint/discharge/{value}", method: POST, scale: 0.001, decimals: 0, when: zero}
          - {path: "/api/v2/setpoint/charge/{value}", method: POST, scale: -0.001, decimals: 0, when: zero}
          - {path: "/api/v2/setpoint/charge/{value}", method: POST, scale: -0.001, decimals: 0, when: negative}
    enable:
      - {path: /api/v2/configurations, method: PUT, payload: '{"EM_OperatingMode": "1"}'}
    release:
      - {path: /api/v2/configurations, method: PUT, payload: '{"EM_OperatingMode": "{own_mode}"}'}

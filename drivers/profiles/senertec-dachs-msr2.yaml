description: SenerTec Dachs CHP unit with the MSR2 controller and its Ethernet module
source: Consolinno's fork of OpenEMS; other public clients for the request
tested_on_hardware: false
kind: unit
protocol: http
reply_format: key_value
needs:
  - The `username` and `password` of its GLT interface, whose port is 8081.
caveats:
  - It has one output, so it is only started and stopped.
  - A start is a request. It also runs for heat of its own accord, and it limits its starts.
without_emsd: The request lapses after 10 minutes.
poll_s: 10
stale_after_s: 35
repeat_s: 240
lapses_s: 600
points:
  power_kw: {path: &status "/getKey?k=Hka_Mw1.sWirkleistung&k=Hka_Mw1.usDrehzahl&k=Hka_Bd.bStoerung", field: Hka_Mw1.sWirkleistung}
  rpm: {path: *status, field: Hka_Mw1.usDrehzahl}
  running: {formula: rpm > 2000}
  fault: {path: *status, field: Hka_Bd.bStoerung}
  run:
    path: /setKeys
    method: POST
    payload: Stromf_Ew.Anforderung_GLT.bAktiv={value}&Stromf_Ew.Anforderung_GLT.bAnzahlModule=1

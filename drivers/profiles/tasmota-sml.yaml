description: Utility meter with an SML port, through an optical head that runs Tasmota
source: evcc alone
tested_on_hardware: false
kind: meter
protocol: http
needs:
  - A Tasmota script that names the group `SML` and the values `Power_curr`, `Total_in` and `Total_out`.
points:
  power_kw: {path: &status "/cm?cmnd=Status%208", field: StatusSNS.SML.Power_curr, scale: 0.001}
  import_kwh: {path: *status, field: StatusSNS.SML.Total_in}
  export_kwh: {path: *status, field: StatusSNS.SML.Total_out}

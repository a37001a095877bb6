description: FoxESS H3 Smart or H3 Pro hybrid inverter
source: evcc; nathanmarlor/foxess_modbus; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 247
needs:
  - A `max_soc` in the site file below the inverter's own. With a full battery, PV cannot rise above the output that is set.
caveats:
  - It takes the inverter's output, so emsd adds the measured PV to the battery's setpoint. Losses show as a small error.
  - Under remote control it ignores its own highest state of charge.
  - The first H3, without "Smart" or "Pro", has another map.
without_emsd: Own control after `timeout_s`.
parameters:
  timeout_s: 60
points:
  _pv_kw: {address: 39279, add: [39281, 39283, 39285, 39287, 39289], type: int32, scale: 0.001}
parts:
  grid:
    points:
      power_kw: {address: 38816, add: [38818, 38820], type: int32, scale: -0.0001}
      import_kwh: {address: 39617, type: uint32, scale: 0.01}
  pv:
    points:
      power_kw: {formula: _pv_kw}
  battery:
    lapses_s: "{timeout_s}"
    points:
      soc: {address: 37612, scale: 0.01}
      power_kw: {address: 39237, type: int32, scale: 0.001}
      setpoint_kw:
        write:
          - {address: 46003, type: int32, formula: setpoint + _pv_kw, scale: 0.001}
    enable:
      - {address: 46002, value: "{timeout_s}"}
      - {address: 46001, value: 1}
    release:
      - {address: 46001, value: 0}

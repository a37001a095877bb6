description: CRE Technology AMF Compact or Gensys Compact genset controller
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Auto mode on its panel.
caveats:
  - Start and stop only. A start closes the generator's breaker.
without_emsd: Stays as it is.
max_gap: 0
points:
  frequency_hz: {address: 75, scale: 0.01}
  _rated_kw: {address: 2105, min: 1, simulated: 200}
  # The unit of the power grows with the rating: it is 10 W from 10 kW on, and 100 W from 100 kW on.
  _power_units: {address: 369, type: int16}
  _unit_w: {formula: "1000 if _rated_kw >= 1000 else 100 if _rated_kw >= 100 else 10 if _rated_kw >= 10 else 1"}
  power_kw: {formula: _power_units * _unit_w, scale: 0.001}
  running: {address: 4001, map: {6: 1, 7: 1, 0: 0}, otherwise: 0}
  remote: {address: 4008, map: {2: 1, 0: 0, 1: 0}}
  fault: {address: 4664}
  run: {address: 4502}

description: KEBA KeContact P40 charger
source: evcc; OpenEMS; KEBA's P40 Modbus guide
tested_on_hardware: false
kind: charger
protocol: modbus
extends: keba-p30
caveats:
  - Writes are 5 s apart, except a cut of over a tenth.
  - Before software 1.2.1, `import_kwh` reads a tenth of the energy.
identity:
  - {address: 1016, type: uint32, min: 4000000, max: 4999999}
points:
  _failsafe_a: null
  _failsafe_after_s: null
  limit_a: {address: 5004, scale: 0.001, max: 32}
enable:
  - {address: 5016, value: "{safe_a}", scale: 0.001}
  - {address: 5018, value: "{failsafe_s}"}

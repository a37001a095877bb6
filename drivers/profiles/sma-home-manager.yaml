description: SMA Sunny Home Manager 2.0, as a meter
source: evcc alone
tested_on_hardware: false
kind: meter
protocol: modbus
unit: 2
needs:
  - Its Modbus TCP server switched on.
caveats:
  - An SMA Energy Meter by itself only sends multicast. Read it through the SMA inverter that it serves, usually unit 3.
points:
  _importing_kw: {address: 30865, table: input, type: uint32, scale: 0.001, missing: [0x80000000, 0xFFFFFFFF]}
  _exporting_kw: {address: 30867, table: input, type: uint32, scale: 0.001, missing: [0x80000000, 0xFFFFFFFF]}
  power_kw: {formula: _importing_kw - _exporting_kw}
  import_kwh: {address: 30581, type: int32, scale: 0.001}
  export_kwh: {address: 30583, type: int32, scale: 0.001}

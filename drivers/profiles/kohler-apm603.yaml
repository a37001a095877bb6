description: Kohler APM603 genset controller
source: genmon alone
tested_on_hardware: false
kind: unit
protocol: modbus
caveats:
  - The source has no commands. To start it, name a relay on its remote
    start input under `together_with`.
identity:
  - {address: 0x270E, one_of: [0x4A]}
points:
  fault: {address: 0x17, table: coil}
  running: {address: 0xDA, table: coil}
  power_kw: {address: 0x28E, type: float32, scale: 0.001}

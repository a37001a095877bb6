description: SMA Sunny Island
source: evcc; OpenEMS
tested_on_hardware: false
kind: battery
protocol: modbus
unit: 3
caveats:
  - Cyclic writes to an SMA's stored parameters destroy its flash. Check any register that you add against SMA's list.
without_emsd: It falls back, but no source says how soon.
points:
  power_kw: {address: 30775, type: int32, scale: 0.001}
  soc: {address: 30845, type: uint32, scale: 0.01}
  # Both are grid-management setpoints. Cyclic writes to any stored parameter destroy an SMA's flash.
  setpoint_kw:
    write:
      - {address: 40149, type: int32, scale: 0.001}
      - {address: 40151, type: uint32, value: 802}
release:
  - {address: 40151, type: uint32, value: 803}

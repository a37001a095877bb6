description: Alpitronic Hypercharger DC charger
source: evcc; OpenEMS
tested_on_hardware: false
kind: charger
protocol: modbus
needs:
  - Load management by Modbus switched on. `connector` counts from 1.
caveats:
  - The limit is on the AC side and the power on the DC side, so they differ by the losses.
  - A limit of 0 would end the session. emsd pauses it with 1.547 kW, which is too little to charge.
without_emsd: The fallback power set in the charger, once nothing reads it any more.
parameters:
  connector: 1
max_gap: 30
# Each connector has a hundred registers.
points:
  plugged: {address: "{connector}00", table: input, map: {3: 1, 2: 1, 4: 1, 5: 1, 6: 1, 0: 0}, otherwise: 0}
  fault: {address: "{connector}00", table: input, map: {10: 1, 0: 0}, otherwise: 0}
  charge_kw: {address: "{connector}04", table: input, type: uint32, scale: 0.001}
  soc: {address: "{connector}08", table: input, scale: 0.0001, missing: [0, 65535], optional: true}
  import_kwh: {address: "{connector}32", table: input, type: int64, scale: 0.001}
  limit_kw: {address: "{connector}00", type: uint32, scale: 0.001, min: 1.547, max: 1000}

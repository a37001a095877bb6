description: GoodWe ET, EH, BT or BH hybrid inverter
source: evcc; OpenEMS for the battery modes; Tinkerforge's esp32-firmware; marcelblijleven/goodwe for the model name
tested_on_hardware: false
kind: hybrid
protocol: modbus
unit: 247
needs:
  - GoodWe's meter, and RS-485 or a LAN dongle with Modbus TCP. The Wi-Fi dongle's UDP is not supported.
caveats:
  - Only the first battery and four PV strings are read.
  - A forced discharge comes before PV, which is cut back if both exceed the inverter's rating.
without_emsd: No source names a timeout, so expect it to keep the last setpoint.
identity:
  - {address: 35011, type: string, length: 5, starts_with: [GW, 0GW]}
parts:
  grid:
    points:
      power_kw: {address: 36025, type: int32, scale: -0.001}
  pv:
    points:
      power_kw: {address: 35105, add: [35109, 35113, 35117], type: uint32, scale: 0.001}
  battery:
    points:
      power_kw: {address: 35182, type: int32, scale: 0.001}
      soc: {address: 37007, scale: 0.01}
      # Modes 11, 12 and 8 steer the battery itself. Others steer the exchange with the grid.
      setpoint_kw:
        write:
          - {address: 47511, value: 11, when: negative}
          - {address: 47511, value: 12, when: positive}
          - {address: 47511, value: 8, when: zero}
          - {address: 47512, scale: -0.001, when: negative}
          - {address: 47512, scale: 0.001, when: positive}
          - {address: 47512, value: 0, when: zero}
    release:
      - {address: 47511, value: 1}
      - {address: 47512, value: 0}

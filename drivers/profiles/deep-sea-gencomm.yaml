description: Deep Sea Electronics genset controllers, left in auto mode; start and stop only
source: victronenergy/dbus-modbus-client alone
tested_on_hardware: false
kind: unit
protocol: modbus
points:
  remote: {address: 772, map: {1: 1, 4: 1}, otherwise: 0}
  frequency_hz: {address: 1031, scale: 0.1, max: 1000}
  running: {address: 1408, map: {3: 1, 2: 1, 0: 0, 1: 0, 4: 0, 5: 0, 6: 0}}
  # The eight highest raw values are fault codes.
  power_kw: {address: 1536, type: int32, scale: 0.001, max: 1000000}
  # A key and 65535 less the key. Auto mode (35701) is never selected: a hand on the panel outranks emsd.
  run:
    write:
      - {address: 4104, value: [35732, 29803], when: positive}
      - {address: 4104, value: [35733, 29802], when: zero}

description: Deep Sea Electronics genset controller
source: victronenergy/dbus-modbus-client; genmon; two other public clients for the fault flags
tested_on_hardware: false
kind: unit
protocol: modbus
needs:
  - Auto mode on its panel.
caveats:
  - Start and stop only. Where yours takes a power setpoint or has a watchdog, add `setpoint_kw` and `watchdog` in the site file.
  - The sources of `fault` differ by one bit. Check that a mere warning does not set it.
without_emsd: Stays as it is.
identity:
  - {address: 768, one_of: [1]}
  - {address: 769, min: 3110, max: 32859}
  - {address: 772, min: 0, max: 7}
points:
  remote: {address: 772, map: {1: 1, 4: 1}, otherwise: 0}
  # The flags for an electrical trip, a shutdown and a failed controller. The register is all ones where it is not implemented.
  fault: {address: 774, bits: [11, 13], missing: [65535], optional: true}
  rpm: {address: 1030, max: 10000, simulated: 0}
  frequency_hz: {address: 1031, scale: 0.1, max: 1000}
  # Many models lack the engine's state.
  running: {address: 1408, map: {3: 1, 2: 1, 0: 0, 1: 0, 4: 0, 5: 0, 6: 0}, fallback: rpm > 100}
  # The eight highest raw values are fault codes.
  power_kw: {address: 1536, type: int32, scale: 0.001, max: 1000000}
  # A key and 65535 less the key. Auto mode (35701) is never selected: a hand on the panel outranks emsd.
  run:
    write:
      - {address: 4104, value: [35732, 29803], when: positive}
      - {address: 4104, value: [35733, 29802], when: zero}

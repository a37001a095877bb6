description: Deye or Sunsynk three-phase hybrid inverter with a 48 V battery
source: Tinkerforge's esp32-firmware; evcc; davidrapan/ha-solarman
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - "`max_a` is the highest current that the battery may carry. The release writes it as both limits."
  - A grid charging current (register 128) of at least `max_a`.
  - A work mode that allows selling, if the battery is to export.
caveats:
  - It takes no power setpoint. emsd sets its current limits and overwrites all six time-of-use slots.
  - These are stored settings, so it follows the plan but cannot guard a grid limit.
  - While it is told to charge or to rest, its discharge limit is 0 A, also in a power cut.
  - The 48 V models are read with 16 bits of grid power, which is wrong beyond 32.7 kW.
without_emsd: Keeps the last setpoint.
parameters:
  max_a: null
  min_soc_percent: 10
identity:
  - {address: 0, one_of: [5]}
  - {address: 588, min: 0, max: 100}
  - {address: 587, min: 4000, max: 6200}
parts:
  grid:
    points:
      power_kw: {address: 625, type: int16, scale: 0.001}
  pv:
    points:
      power_kw: {address: 672, add: [673, 674, 675], scale: 0.001}
  battery:
    points:
      _battery_v: {address: 587, scale: 0.01, min: 1, simulated: 50}
      soc: {address: 588, scale: 0.01}
      power_kw: {address: 590, type: int16, scale: 0.001}
      # 166 to 171 are the slots' target states of charge. In 172 to 177, 1 buys and 32 sells.
      setpoint_kw:
        writes_per_day: 96
        write:
          - {address: 108, function: 16, formula: -1000 * setpoint / _battery_v, min: 0, max: "{max_a}", stored: true}
          - {address: 109, function: 16, formula: 1000 * setpoint / _battery_v, min: 0, max: "{max_a}", stored: true}
          - {address: 166, value: [100, 100, 100, 100, 100, 100], when: negative, stored: true}
          - {address: 172, value: [1, 1, 1, 1, 1, 1], when: negative, stored: true}
          - address: 166
            value: &floor [&soc "{min_soc_percent}", *soc, *soc, *soc, *soc, *soc]
            when: positive
            stored: true
          - {address: 172, value: [32, 32, 32, 32, 32, 32], when: positive, stored: true}
    # These allow charging from the grid, and put the slots in force on every day.
    enable:
      - {address: 130, function: 16, value: 1, stored: true}
      - {address: 146, function: 16, value: 0xFF, stored: true}
    release:
      - {address: 172, value: [0, 0, 0, 0, 0, 0], stored: true}
      - {address: 166, value: *floor, stored: true}
      - {address: 108, function: 16, value: "{max_a}", stored: true}
      - {address: 109, function: 16, value: "{max_a}", stored: true}

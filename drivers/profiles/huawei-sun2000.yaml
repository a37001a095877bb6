description: Huawei SUN2000 hybrid inverter with a LUNA2000 battery
source: evcc; wlcrs/huawei-solar-lib; Tinkerforge's esp32-firmware
tested_on_hardware: false
kind: hybrid
protocol: modbus
needs:
  - Modbus TCP, which the installer's account switches on.
  - Huawei's power sensor.
  - '"Charge from grid" switched on, if the battery is to do so.'
caveats:
  - It serves one client well. A Modbus proxy causes errors.
  - No source says whether the forced power is kept in flash. It is written at most every 5 s.
without_emsd: Own control after 2 minutes.
connect_pause_s: 1
poll_s: 2
identity:
  - {address: 30000, type: string, length: 15, starts_with: [SUN2000]}
parts:
  grid:
    points:
      current_l1_a: {address: 37107, type: int32, scale: -0.01}
      current_l2_a: {address: 37109, type: int32, scale: -0.01}
      current_l3_a: {address: 37111, type: int32, scale: -0.01}
      power_kw: {address: 37113, type: int32, scale: -0.001}
      export_kwh: {address: 37119, type: int32, scale: 0.01}
      import_kwh: {address: 37121, type: int32, scale: 0.01}
  pv:
    points:
      power_kw: {address: 32064, type: int32, scale: 0.001}
  battery:
    write_gap_s: 5
    repeat_s: 30
    lapses_s: 120
    points:
      soc: {address: 37760, scale: 0.001}
      fault: {address: 37762, map: {3: 1, 2: 0}, otherwise: 0}
      power_kw: {address: 37765, type: int32, scale: -0.001}
      # The command "stop" means self-consumption, so a battery at rest is told to charge with 0 W.
      setpoint_kw:
        write:
          - {address: 47247, type: uint32, scale: -0.001, when: negative, once: true}
          - {address: 47247, type: uint32, scale: -0.001, when: zero, once: true}
          - {address: 47249, type: uint32, scale: 0.001, when: positive, once: true}
          - {address: 47100, value: 1, when: negative}
          - {address: 47100, value: 1, when: zero}
          - {address: 47100, value: 2, when: positive}
    # A command then holds for a time, and not up to a state of charge. That time is in minutes.
    enable:
      - {address: 47246, value: 0, stored: true}
      - {address: 47083, value: 2, stored: true}
    release:
      - {address: 47100, value: 0}

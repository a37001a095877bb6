description: SunSpec inverter, with a power limit that reverts
source: The SunSpec information models; SMA's Modbus guide; evcc for a hybrid's model 160
tested_on_hardware: false
kind: inverter
protocol: modbus
needs:
  - A rating in model 120, 121 or 702, for the limit.
caveats:
  - A listed model need not work, so nudge the device.
  - On a hybrid inverter, PV is read from the DC inputs, or as the output less the battery.
without_emsd: The limit reverts after `revert_s`, if the inverter has the timer. SMA has none.
max_gap: 40
lapses_s: "{revert_s}"
parameters:
  instance: 1
  revert_s: 60
points:
  # A limit acts on the AC output, which on a hybrid includes the battery.
  _passing_kw: {formula: _battery_kw, fallback: 0}
sunspec:
  # These come first, as they apply only to an inverter with a battery. Its PV is its PV inputs.
  - ids: [160]
    only_with: [_charging_kw, _discharging_kw]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, lacks: [stcha, discha, charg, bat]}}
    points:
      _strings_kw: {address: 21, scale_factor: 4, scale: 0.001}
      power_kw: &strings {formula: _strings_kw, fallback: "max(_output_kw - _battery_kw, 0)"}
  # Where no input is named for the battery, one without a name may still be the battery's.
  - ids: [160]
    only_with: &battery [_soc, _charging_kw, _discharging_kw]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [mppt, pv], lacks: [bat]}}
    points:
      _strings_kw: {address: 21, scale_factor: 4, scale: 0.001}
      power_kw: *strings
  - ids: [714]
    only_with: *battery
    blocks: {start: 20, size: 25, where: {address: 20, one_of: [0]}}
    points:
      _strings_kw: {address: 32, type: int16, scale_factor: 17, scale: 0.001}
      power_kw: *strings
  # Without those, it is the output less the battery.
  - ids: [124, 802, 713]
    only_with: *battery
    points:
      power_kw: {formula: "max(_output_kw - _battery_kw, 0)"}
  - ids: [802]
    points:
      _soc: {address: 11, scale_factor: 56, scale: 0.01}
      _battery_kw: {address: 47, type: int16, scale_factor: 63, scale: 0.001}
  - ids: [160]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [stcha, charg], lacks: [dis]}}
    points:
      _charging_kw: {address: 21, scale_factor: 4, scale: 0.001}
  - ids: [160]
    blocks: {start: 10, size: 20, where: {address: 11, type: string, length: 8, contains: [discha]}}
    points:
      _discharging_kw: {address: 21, scale_factor: 4, scale: 0.001}
      _battery_kw: {formula: _discharging_kw - _charging_kw}
  - ids: [713]
    points:
      _soc: {address: 4, scale_factor: 8, scale: 0.01}
  # Model 124 has no power. The battery's is known while its state is idle, or while both limits force one.
  - ids: [124]
    points:
      _soc: {address: 8, scale_factor: 22, scale: 0.01}
  - ids: [124]
    only_with: *battery
    points:
      _idle_kw: {address: 11, map: {1: 0, 2: 0, 5: 0, 6: 0}}
      _mode: {address: 5}
      _rating_kw: {address: 2, scale_factor: 18, scale: 0.001}
      _out_share: {address: 12, type: int16, scale_factor: 25, scale: 0.01}
      _in_share: {address: 13, type: int16, scale_factor: 25, scale: 0.01}
      _is_forced: {formula: _mode == 3 and _out_share == -_in_share, min: 1}
      _battery_kw: {formula: _idle_kw, fallback: _is_forced * _out_share * _rating_kw}
  - ids: [103, 101, 102]
    points:
      power_kw: &integers {address: 14, type: int16, scale_factor: 15, scale: 0.001}
      _output_kw: *integers
      frequency_hz: {address: 16, scale_factor: 17, min: 1}
      export_kwh: {address: 24, type: uint32, scale_factor: 26, scale: 0.001, missing: [0]}
      fault: {address: 38, map: {4: 0, 7: 1}, otherwise: 0}
  - ids: [113, 111, 112]
    points:
      power_kw: &floats {address: 22, type: float32, scale: 0.001}
      _output_kw: *floats
      frequency_hz: {address: 24, type: float32, min: 1}
      export_kwh: {address: 32, type: float32, scale: 0.001}
      fault: {address: 48, map: {7: 1}, otherwise: 0}
  - ids: [701]
    points:
      fault: {address: 4, map: {6: 1}, otherwise: 0}
      power_kw: &der {address: 10, type: int16, scale_factor: 116, scale: 0.001}
      _output_kw: *der
      frequency_hz: {address: 17, type: uint32, scale_factor: 115, min: 1}
  - ids: [121]
    points:
      rated_kw: {address: 2, scale_factor: 22, scale: 0.001, missing: [0, 65535]}
  - ids: [120]
    points:
      rated_kw: {address: 3, scale_factor: 4, scale: 0.001}
  - ids: [702]
    points:
      rated_kw: {address: 2, scale_factor: 45, scale: 0.001}
  - ids: [123]
    manufacturer: SMA  # Has no timer, and may keep the switch in flash.
    points:
      limit_kw:
        write:
          - {address: 5, scale_factor: 23, percent_of: rated_kw, formula: "max(setpoint + _passing_kw, 0)"}
          - {address: 9, value: 1, when: limited, stored: true, once: true}
  - ids: [123]
    points:
      limit_kw:
        write:
          - {address: 7, value: "{revert_s}", when: limited, optional: true, once: true}
          - {address: 5, scale_factor: 23, percent_of: rated_kw, formula: "max(setpoint + _passing_kw, 0)"}
          - {address: 9, value: 1, when: limited}
          - {address: 9, value: 0, when: unlimited}
  - ids: [704]
    points:
      limit_kw:
        write:
          - {address: 17, value: 0, when: limited, optional: true, once: true}
          - {address: 18, type: uint32, value: "{revert_s}", when: limited, optional: true, once: true}
          - {address: 15, scale_factor: 54, percent_of: rated_kw, formula: "max(setpoint + _passing_kw, 0)"}
          - {address: 14, value: 1, when: limited}
          - {address: 14, value: 0, when: unlimited}

description: SunSpec meter
source: The SunSpec information models; evcc for SolarEdge's sign; Tinkerforge's firmware for the other makers
tested_on_hardware: false
kind: meter
protocol: modbus
caveats:
  - The sign is turned for SolarEdge and WattNode, which count export as positive.
  - "`instance: 2` reads a second meter behind the same unit."
max_gap: 40
parameters:
  instance: 1  # Which of the meters behind this unit.
sunspec:
  - ids: [203, 201, 202, 204]
    manufacturer: SolarEdge  # Counts export as positive.
    points:
      power_kw: {address: 18, type: int16, scale_factor: 22, scale: -0.001}
  - ids: [203, 201, 202, 204]
    manufacturer: WattNode  # So does this one.
    points:
      power_kw: {address: 18, type: int16, scale_factor: 22, scale: -0.001}
  - ids: [213, 211, 212, 214]
    manufacturer: WattNode
    points:
      power_kw: {address: 28, type: float32, scale: -0.001}
  - ids: [203, 201, 202, 204]
    manufacturer: KOSTAL  # Older firmware keeps its counters as signed numbers.
    points: &signed_counters
      _export_kwh: {address: 38, type: int32, scale_factor: 54, scale: 0.001, missing: [0, -2147483648]}
      _import_kwh: {address: 46, type: int32, scale_factor: 54, scale: 0.001, missing: [0, -2147483648]}
      export_kwh: {formula: abs(_export_kwh)}
      import_kwh: {formula: abs(_import_kwh)}
  - ids: [203, 201, 202, 204]
    manufacturer: TQ-Systems  # The maker of KOSTAL's meter.
    points: *signed_counters
  - ids: [203, 201, 202, 204]
    points:
      current_l1_a: {address: 3, type: int16, scale_factor: 6}
      current_l2_a: {address: 4, type: int16, scale_factor: 6}
      current_l3_a: {address: 5, type: int16, scale_factor: 6}
      frequency_hz: {address: 16, type: int16, scale_factor: 17}
      power_kw: {address: 18, type: int16, scale_factor: 22, scale: 0.001}
      export_kwh: {address: 38, type: uint32, scale_factor: 54, scale: 0.001, missing: [0]}
      import_kwh: {address: 46, type: uint32, scale_factor: 54, scale: 0.001, missing: [0]}
  - ids: [213, 211, 212, 214]
    points:
      current_l1_a: {address: 4, type: float32}
      current_l2_a: {address: 6, type: float32}
      current_l3_a: {address: 8, type: float32}
      frequency_hz: {address: 26, type: float32}
      power_kw: {address: 28, type: float32, scale: 0.001}
      export_kwh: {address: 60, type: float32, scale: 0.001}
      import_kwh: {address: 68, type: float32, scale: 0.001}

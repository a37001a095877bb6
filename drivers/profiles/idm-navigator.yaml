description: iDM heat pump with the Navigator controller
source: evcc; nymea; openWB
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - Modbus TCP switched on, and chosen as the source of its PV signal.
  - "`cop` turns the heat that emsd asks for into electric power. Give the usual value of the asset's own."
caveats:
  - The setpoint is offered as a PV surplus. The heat pump decides what it takes.
  - "`temperature_c` is the buffer's; the hot water's is at 1014."
without_emsd: Not known.
parameters:
  cop: 3
write_gap_s: 5
points:
  temperature_c: {address: 1008, type: float32, word_order: little}
  power_kw: {address: 4122, type: float32, word_order: little}
  setpoint_kw:
    write:
      - {address: 74, type: float32, word_order: little, formula: "setpoint / {cop}", min: 0}
release:
  - {address: 74, type: float32, word_order: little, value: 0}

description: Stiebel Eltron or Tecalor heat pump with the ISG gateway
source: evcc; nymea; pail23/stiebel_eltron_isg_component
tested_on_hardware: false
kind: heat_pump
protocol: modbus
needs:
  - SG Ready switched on in the ISG, with Modbus as its input.
caveats:
  - It reports no power. `temperature_c` is the hot water's; the buffer's is at 517.
without_emsd: Keeps the last state. Some are reported to drop it within a minute.
# The state is read back this often, and written again only if it was lost.
repeat_s: 30
points:
  temperature_c: {address: 521, table: input, type: int16, scale: 0.1}
  # Both inputs go out in one request, so no other state shows in between.
  sg_ready:
    write:
      - {address: 4001, type: uint32, map: {0x00001: 1, 0x00000: 2, 0x10000: 3, 0x10001: 4}, stored: true}
release:
  - {address: 4001, type: uint32, value: 0, stored: true}

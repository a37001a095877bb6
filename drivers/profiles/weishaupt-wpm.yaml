description: Weishaupt heat pump with the WPM controller
source: OStrama/weishaupt_modbus; evcc
tested_on_hardware: false
kind: heat_pump
protocol: modbus
caveats:
  - SG Ready cannot be set by Modbus. Registers 45101 and 45102, which some clients write, configure its inputs. To
    steer it, name relays on those inputs under `together_with`.
  - It reports no power. `temperature_c` is the hot water's.
points:
  temperature_c: {address: 32102, table: input, type: int16, scale: 0.1}

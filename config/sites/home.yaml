# A home. Its figures are examples, and its data is generated. See docs/site-home.md.
name: home
timezone: Europe/Amsterdam
location: {latitude: 52.1, longitude: 5.2, country: NL}
mqtt: {host: 127.0.0.1, port: 1883, home_assistant: true, controls: [comfort, cars]}
buses: {dc: {carrier: power}}
assets:
  grid:
    type: grid
    import_max_kw: 17
    export_max_kw: 17
    margin_kw: 1
    phase_max_a: 25
    import_price: {generated: spot_price, published_at: "13:00", add: 0.12, tax: 0.21}
    export_price: {generated: spot_price, published_at: "13:00"}
    device: {modbus: {host: 127.0.0.1, port: 5020}, profile: fronius-gen24}
  house: {type: load, history: {generated: homes, scale: 1}}
  inverter: {type: converter, input: dc, output: power, efficiency: 0.97, max_kw: 8, reverse: {max_kw: 5, efficiency: 0.97}}
  roof: {type: pv, bus: dc, rated_kw: 9, history: {generated: sun, scale: 9}, device: {same_as: grid}}
  battery: {type: battery, bus: dc, capacity_kwh: 10, charge_max_kw: 5, discharge_max_kw: 5, min_soc: 0.05,
    charge_efficiency: 0.97, discharge_efficiency: 0.97, discharge_cost: 0.02, device: {same_as: grid}}
  heat_pump:
    type: thermostat
    max_kw: 2.5                           # of power
    cop: 3.5
    min_c: {daily: {"06:00": 20, "22:00": 19}}
    max_c: 22.5
    capacity_kwh_per_k: 12
    loss_kw_per_k: 0.2
    ambient_c: {generated: temperature}
    device: {modbus: {host: 127.0.0.1, port: 5021}, profile: daikin-altherma,
      points: {temperature_c: {address: 49, table: input, type: int16, scale: 0.01}}}   # the room's
  car:
    type: ev_chargers
    count: 1
    min_kw: 4.14                          # 6 A on three phases
    max_kw: 11
    default_session: {energy_kwh: 30, ready_by: "07:00"}
    sessions: {generated: overnight}
    devices: [{modbus: {host: 127.0.0.1, port: 5022}, profile: keba-p30}]

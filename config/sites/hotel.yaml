# A hotel in Germany. Its figures are examples, and its data is generated. See docs/site-hotel.md.
name: hotel
timezone: Europe/Berlin
currency: EUR
location: {latitude: 48.0, longitude: 7.9, country: DE-BW}
temperature: {forecast: {generated: temperature}}

modbus_server: {host: 127.0.0.1, port: 1502, writable: true, clients: [127.0.0.1]}

signals:
  dimming:
    assets: [heat_pump, garage]
    section_14a: true
    history: {contact_1: {daily: {"17:30": 1, "19:00": 0}}}   # what backtests and the simulator play
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 2}
      points:
        contact_1: {address: 0, table: discrete}

assets:
  grid:
    type: grid
    import_max_kw: 170
    export_max_kw: 60
    margin_kw: 3
    phase_max_a: 250
    import_price: {generated: spot_price, published_at: "13:00", add: 0.13}
    export_price: 0.07
    demand_charges:
      - {name: annual peak, price_per_kw: 120, period: year, window_min: 15, initial_kw: 105}
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 1}
      profile: janitza-umg

  house:
    type: load                            # no meter: it is worked out from the balance
    history: {generated: homes, scale: 110}

  heating:
    type: heat_load                       # no heat meter: the tank's level corrects this estimate
    history: {generated: heat, scale: 240}

  chp_1: &chp
    type: chp
    region: [[11, 28], [22, 46]]          # [power, heat] at the least and at full load
    fuel: {fixed: 15, power: 2.5}         # kWh of gas per hour
    fuel_price: 0.075
    cost: {fixed: 0.6}                    # the service contract, per running hour
    start_cost: 1.5
    min_up_h: 1
    min_down_h: 0.5
    start_delay_s: 60
    bonus: {own_use: 0.08, export: 0.16}
    yearly_budget: {full_load_h: 3500}
    rotation: chps
    device:
      modbus: {host: 127.0.0.1, port: 5021}
      profile: kw-energie-smartblock
      parameters: {rated_kw: 22}

  chp_2:
    <<: *chp
    device:
      modbus: {host: 127.0.0.1, port: 5022}
      profile: kw-energie-smartblock
      parameters: {rated_kw: 22}

  boiler:
    type: boiler
    max_kw: 260
    fuel: {heat: 1.08}
    fuel_price: 0.075
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 3}
      profile: generic-chp
      points: {power_kw: null, heat_kw: null}

  heat_pump:
    type: heat_pump
    max_kw: 45                            # of heat
    cop: 3.2
    device:
      modbus: {host: 127.0.0.1, port: 5023}
      profile: idm-navigator
      parameters: {cop: 3.2}

  tank:
    type: heat_store
    capacity_kwh: 280                     # 8,000 litres from 45 to 75 °C
    charge_max_kw: 200
    discharge_max_kw: 260
    loss_per_h: 0.004
    min_soc: 0.1
    empty_c: 45
    full_c: 75
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 4}
      points:
        temperature_1_c: {address: 0, type: int16, scale: 0.1}
        temperature_2_c: {address: 1, type: int16, scale: 0.1}
        temperature_3_c: {address: 2, type: int16, scale: 0.1}

  garage:
    type: ev_chargers
    count: 8
    min_kw: 4.14                          # 6 A on three phases
    max_kw: 11
    total_max_kw: 55
    default_session: {energy_kwh: 30, ready_by: "07:00"}
    sessions: {generated: overnight}
    devices:                              # four stations with two sockets each
      - {modbus: {host: 127.0.0.1, port: 5031, unit: 1}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5031, unit: 2}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5032, unit: 1}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5032, unit: 2}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5033, unit: 1}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5033, unit: 2}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5034, unit: 1}, profile: alfen-eve}
      - {modbus: {host: 127.0.0.1, port: 5034, unit: 2}, profile: alfen-eve}

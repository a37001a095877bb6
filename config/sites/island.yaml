# An island without a grid. Its figures are examples, and its data is generated. See docs/site-island.md.
name: island
timezone: Pacific/Fiji
currency: USD
location: {latitude: -17.7, longitude: 178.8, country: FJ}

reserve: {share_of_load: 0.2}

assets:
  village:
    type: load
    history: {generated: homes, scale: 190}
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 1}
      profile: janitza-umg

  solar:
    type: pv
    rated_kw: 350
    history: {generated: sun, scale: 350}
    device:
      modbus: {host: 127.0.0.1, port: 5021}
      profile: sunspec-inverter

  battery:
    type: battery
    capacity_kwh: 600
    charge_max_kw: 250
    discharge_max_kw: 250
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    min_soc: 0.1
    max_soc: 0.95
    discharge_cost: 0.03                  # wear, per kWh
    grid_forming: true                    # it holds voltage and frequency, and gets no setpoint
    offers_reserve: true
    device:
      modbus: {host: 127.0.0.1, port: 5022}
      profile: sunspec-battery

  diesel_1: &diesel
    type: generator
    min_kw: 30
    max_kw: 100
    fuel_table: {unit: l, per_h: [[25, 9.5], [50, 15.5], [75, 21.5], [100, 28.5]]}
    fuel_price: 1.4                       # per litre
    cost: {fixed: 2}                      # service, per running hour
    start_cost: 3
    min_up_h: 1
    min_down_h: 0.25
    start_delay_s: 45
    rotation: diesels
    initial: {run_h: 4210}                # its hour meter
    device: &controller
      modbus: {host: 127.0.0.1, port: 5023, unit: 1}
      profile: deep-sea-gencomm
      points:                             # the profile only starts and stops: take this from your controller's map
        setpoint_kw: {address: 49152, scale: 0.1}

  diesel_2:
    <<: *diesel
    initial: {run_h: 4195}
    device: {<<: *controller, modbus: {host: 127.0.0.1, port: 5023, unit: 2}}

  diesel_3:
    <<: *diesel
    initial: {run_h: 4180}
    device: {<<: *controller, modbus: {host: 127.0.0.1, port: 5023, unit: 3}}

  resistors:
    type: dump
    max_kw: 60
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 2}
      points:
        demand_kw: {address: 0, scale: 0.1}
        setpoint_kw: {address: 10, type: int16, scale: 0.1}

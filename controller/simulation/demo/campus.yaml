# The site of `emsd demo`, with showcase.yaml. Its weather, demand, prices and cars are generated.
# Each `simulation` makes a device as late and as inexact as an ordinary one.
name: demo campus (generated data)
timezone: Europe/Berlin
currency: EUR
location: {latitude: 50.1, longitude: 8.7}
temperature:
  history: {file: generated-series.csv, column: temperature_c}

planning: {horizon_h: 24, step_min: 15, coarse_after_h: 4}

assets:
  grid:
    type: grid
    import_max_kw: 200
    export_max_kw: 150
    margin_kw: 5
    import_price: {file: generated-series.csv, column: spot_price, add: 0.08, published_at: "13:00"}
    export_price: {file: generated-series.csv, column: spot_price, published_at: "13:00"}
    emission_kg_per_kwh: 0.38
    simulation: {meter_refresh_s: 1, meter_delay_s: 0.5}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 1}
      profile: eastron-sdm630

  offices:
    type: load
    history: {file: generated-series.csv, column: offices_kw}
    shift: {share: 0.1, price: 0.02}
    curtail: [{share: 0.05, price: 0.6}]
    simulation: {dead_time_s: 0.5, meter_refresh_s: 1, meter_delay_s: 0.5}
    device:
      mqtt: &broker {host: 127.0.0.1, port: $mqtt_port}
      points:
        demand_kw: {topic: demo/offices/state, field: kw}
        shift_kw: {topic: demo/offices/shift}
        limit_kw: {topic: demo/offices/limit}

  heating:
    type: heat_load
    history: {file: generated-series.csv, column: heating_kw}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 2}
      points:
        demand_kw: {address: 0, type: float32}

  roof:
    type: pv
    rated_kw: 180
    history: {file: generated-series.csv, column: roof_kw}
    simulation: {dead_time_s: 1.5, lag_s: 1, meter_refresh_s: 2, meter_delay_s: 0.5}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 3}
      points:
        power_kw: {address: 0, type: int32, scale: 0.001}
        limit_kw: {address: 10, type: int32, scale: 0.001, max: 180}

  chp:
    type: chp
    region: [[30, 42], [60, 84]]
    cost: {fixed: 1.2, power: 0.22}
    emission: {power: 0.57}
    start_cost: 3
    min_up_h: 1
    min_down_h: 1
    simulation: {dead_time_s: 1.5, lag_s: 4, gain: 0.97, start_delay_s: 45, failed_cranks: 1}
    device:
      mqtt: *broker
      points:
        power_kw: {topic: demo/chp/state, field: electric.watts, scale: 0.001}
        heat_kw: {topic: demo/chp/state, field: thermal.watts, scale: 0.001}
        running: {topic: demo/chp/state, field: running}
        fault: {topic: demo/chp/state, field: fault}
        run: {topic: demo/chp/run}
        setpoint_kw: {topic: demo/chp/set}

  boiler:
    type: boiler
    max_kw: 260
    cost: {heat: 0.07}
    emission: {heat: 0.22}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 4}
      points:
        heat_kw: {address: 0, type: uint16, scale: 0.1}
        running: {address: 1}
        run: {address: 10}
        heat_setpoint_kw: {address: 11, type: uint16, scale: 0.1}

  tank:
    type: heat_store
    capacity_kwh: 400
    charge_max_kw: 150
    discharge_max_kw: 150
    loss_per_h: 0.005
    initial: {soc: 0.5}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 5}
      points:
        soc: {address: 0, type: uint16, scale: 0.0001}

  cooler:
    type: heat_dump
    max_kw: 84

  battery:
    type: battery
    capacity_kwh: 160
    min_soc: 0.1
    max_soc: 0.95
    charge_max_kw: 80
    discharge_max_kw: 80
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    discharge_cost: 0.02
    initial: {soc: 0.5}
    simulation:
      {dead_time_s: 1.5, lag_s: 0.6, gain: 0.95, taper_soc: 0.1, meter_refresh_s: 2, meter_delay_s: 0.5}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 6}
      points:
        soc: {address: 0, type: uint16, scale: 0.0001}
        power_kw: {address: 2, type: int32, word_order: little, scale: 0.001}
        setpoint_kw: {address: 10, type: int32, scale: 0.001}

  car_park:
    type: ev_chargers
    count: $chargers
    min_kw: 4.14
    max_kw: $charger_kw
    total_max_kw: 33
    sessions: {file: generated-sessions.csv}
    simulation: {dead_time_s: 4, lag_s: 1, gain: 0.95}
    devices:

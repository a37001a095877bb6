# An example site that needs no data files. Every device is on loopback, so the simulator stands in:
#
#   emsd plan config/site.yaml                  one plan
#   emsd simulate config/site.yaml --broker     the devices, and an MQTT broker unless you run one
#   emsd run config/site.yaml                   the daemon, in a second terminal
#
# To make it yours, give the devices their real addresses one at a time. Those left on loopback
# stay simulated. Power and heat are positive into the site's bus: import, generation, discharge.
name: example
timezone: Europe/Berlin
currency: EUR
location: {latitude: 50.1, longitude: 8.7, country: DE}

planning: {horizon_h: 24, step_min: 15}
control: {period_s: 1, stale_after_s: 10}
web:
  host: 127.0.0.1
  port: 8080
  # Without a token, the page and the API only read.
  # token: {credential: web-token}      # from systemd; or {env: EMSD_WEB_TOKEN}

assets:
  grid:
    type: grid
    import_max_kw: 120
    export_max_kw: 80
    margin_kw: 3                        # kept clear of both limits
    import_price:
      daily: {"00:00": 0.14, "06:00": 0.30, "11:00": 0.20, "16:00": 0.38, "22:00": 0.14}
    export_price: 0.06
    emission_kg_per_kwh: 0.38
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 1}
      profile: eastron-sdm630           # a profile knows the registers

  workshop:
    type: load
    # A forecast. Leave it out and the daemon learns the load from its own readings.
    demand_kw:
      daily: {"00:00": 30, "06:30": 70, "12:00": 55, "13:00": 70, "17:00": 50, "21:00": 30}
    shift: {share: 0.1, price: 0.02}    # a tenth may move within the day
    device:
      mqtt: &broker {host: 127.0.0.1, port: 1883}
      points:
        demand_kw: {topic: example/workshop/state, field: kw}
        shift_kw: {topic: example/workshop/shift}

  heating:
    type: heat_load
    demand_kw:
      daily: {"00:00": 35, "05:30": 90, "09:00": 55, "17:00": 70, "22:00": 35}
    device:
      mqtt: *broker
      points:
        demand_kw: {topic: example/heating/kw}

  roof:
    type: pv
    rated_kw: 70
    available_kw:
      daily: {"00:00": 0, "08:00": 15, "10:00": 40, "12:00": 55, "14:00": 35, "16:00": 10, "18:00": 0}
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 2}
      points:                           # or name the registers yourself; value = raw * scale
        power_kw: {address: 0, type: int32, scale: 0.001}
        limit_kw: {address: 10, type: int32, scale: 0.001, max: 70}

  battery:
    type: battery
    capacity_kwh: 100
    charge_max_kw: 50
    discharge_max_kw: 50
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    min_soc: 0.1
    max_soc: 0.95
    discharge_cost: 0.02                # wear, per kWh
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 3}
      points:
        soc: {address: 0, type: uint16, scale: 0.001}
        fault: {address: 1}
        power_kw: {address: 2, type: int32, word_order: little, scale: 0.001}
        charge_max_kw: {address: 4, scale: 0.1}
        discharge_max_kw: {address: 5, scale: 0.1}
        setpoint_kw: {address: 10, type: int32, scale: 0.001}

  chp:
    type: chp
    region: [[15, 24], [30, 48]]        # [power, heat] at the least and at full load
    cost: {fixed: 0.8, power: 0.24}     # per running hour, and per kWh
    emission: {power: 0.6}
    start_cost: 2
    min_up_h: 1
    min_down_h: 0.5
    device:
      mqtt: *broker
      points:
        power_kw: {topic: example/chp/state, field: electric.watts, scale: 0.001}
        heat_kw: {topic: example/chp/state, field: thermal.watts, scale: 0.001}
        running: {topic: example/chp/state, field: running}
        fault: {topic: example/chp/state, field: fault}
        remote: {topic: example/chp/state, field: remote}
        run: {topic: example/chp/run}
        setpoint_kw: {topic: example/chp/set}

  boiler:
    type: boiler
    max_kw: 120
    cost: {heat: 0.08}
    emission: {heat: 0.22}
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 4}
      points:
        heat_kw: {address: 0, scale: 0.1}
        running: {address: 1}
        run: {address: 10}
        heat_setpoint_kw: {address: 11, scale: 0.1}

  tank:
    type: heat_store
    capacity_kwh: 200
    charge_max_kw: 100
    discharge_max_kw: 100
    loss_per_h: 0.005
    device:
      mqtt: *broker
      points:
        soc: {topic: example/tank/percent, scale: 0.01}

  car_park:
    type: ev_chargers
    count: 2
    min_kw: 4.14                        # 6 A on three phases
    max_kw: 11
    default_session: {stay_h: 8, energy_kwh: 20}    # assumed for a car that plugs in
    devices:
      - modbus: {host: 127.0.0.1, port: 5020, unit: 11}
        points: &charger
          plugged: {address: 0}
          charge_kw: {address: 1, scale: 0.01}
          limit_a: {address: 10, scale: 0.1}
      - modbus: {host: 127.0.0.1, port: 5020, unit: 12}
        points: *charger

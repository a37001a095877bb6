# What `emsd demo` adds to campus.yaml, key by key: names for people, a demand charge, and cooling.
buses:
  cold: {carrier: cold}

assets:
  grid:
    display_name: Grid
    demand_charges: [{name: demand, price_per_kw: 12}]
    fixed_per_month: 60
  offices: {display_name: Offices}
  heating:
    display_name: Heating
    # Below the CHP unit's heat even in winter, so that the tank has work all year.
    history: {scale: 0.5}
  roof: {display_name: Roof PV}
  chp: {display_name: CHP unit}
  boiler: {display_name: Boiler}
  tank: {display_name: Heat tank}
  cooler: {display_name: Dry cooler}
  battery: {display_name: Battery}
  car_park: {display_name: Car park}

  labs:
    type: load
    display_name: Lab cooling
    bus: cold
    history: {file: generated-series.csv, column: cooling_kw}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 7}
      points:
        demand_kw: {address: 0, type: float32}

  chiller:
    type: converter
    display_name: Chiller
    input: power
    output: cold
    efficiency: 3.5
    max_kw: 180
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 8}
      points:
        cold_kw: {address: 0, type: float32}
        power_kw: {address: 2, type: float32}
        setpoint_kw: {address: 10, type: float32}

  cold_tank:
    type: store
    display_name: Cold tank
    bus: cold
    capacity_kwh: 300
    min_soc: 0.1
    charge_max_kw: 100
    discharge_max_kw: 160
    loss_per_h: 0.003
    initial: {soc: 0.5}
    device:
      modbus: {host: 127.0.0.1, port: $modbus_port, unit: 9}
      points:
        soc: {address: 0, type: uint16, scale: 0.0001}
        cold_kw: {address: 2, type: float32}

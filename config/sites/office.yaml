# An office in California. Its figures are examples, and its data is generated. See docs/site-office.md.
name: office
timezone: America/Los_Angeles
currency: USD
location: {latitude: 36.7, longitude: -119.8, country: US-CA}
temperature: {forecast: {generated: temperature}}

buses:
  cold: {carrier: cold}

assets:
  grid:
    type: grid
    import_max_kw: 500
    export_max_kw: 200
    margin_kw: 5
    voltage_v: 277
    import_price:
      daily: {"00:00": 0.13, "16:00": 0.18, "21:00": 0.13}
      exceptions:
        - {months: jun-sep, daily: {"00:00": 0.13, "14:00": 0.16, "16:00": 0.22, "21:00": 0.16, "23:00": 0.13}}
    export_price: 0.04
    billing_day: 12
    fixed_per_day: 35
    demand_charges:                       # initial_kw: the peaks of the present billing month so far
      - {name: maximum, price_per_kw: 28, window_min: 15, initial_kw: 120}
      - name: summer peak
        price_per_kw: 42
        window_min: 15
        initial_kw: 60
        during:
          daily: {"00:00": 0}
          exceptions: [{months: jun-sep, daily: {"16:00": 1, "21:00": 0}}]
      - name: summer part-peak
        price_per_kw: 9
        window_min: 15
        initial_kw: 90
        during:
          daily: {"00:00": 0}
          exceptions: [{months: jun-sep, daily: {"14:00": 1, "16:00": 0, "21:00": 1, "23:00": 0}}]
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 1}
      profile: schneider-iem3000
      points:
        connected: {address: 0, table: discrete, unit: 2}     # the main breaker, on an I/O module

  offices:
    type: load                            # no meter: it is worked out from the balance
    history: {generated: offices, scale: 300}

  roof:
    type: pv
    rated_kw: 200
    history: {generated: sun, scale: 200}
    device:
      modbus: {host: 127.0.0.1, port: 5021}
      profile: sunspec-inverter

  battery:
    type: battery
    capacity_kwh: 500
    charge_max_kw: 250
    discharge_max_kw: 250
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    min_soc: 0.05
    max_soc: 0.95
    discharge_cost: 0.03                  # wear, per kWh
    may_export: false
    backup_soc: 0.3                       # kept for a power cut
    grid_forming: true
    device:
      modbus: {host: 127.0.0.1, port: 5022}
      profile: sunspec-battery

  chp:
    type: chp
    region: [[40, 70], [75, 115]]         # [power, heat] at the least and at full load
    fuel: {fixed: 30, power: 2.75}        # kWh of gas per hour
    fuel_price: 0.045
    cost: {fixed: 1.5}                    # the service contract, per running hour
    start_cost: 5
    min_up_h: 2
    min_down_h: 0.5
    start_delay_s: 60
    device:
      modbus: {host: 127.0.0.1, port: 5023, unit: 1}
      profile: generic-chp

  radiator:
    type: heat_dump                       # its valve opens by itself
    max_kw: 120

  cooling:
    type: load
    bus: cold
    history: {generated: cold, scale: 420}
    device:
      modbus: {host: 127.0.0.1, port: 5023, unit: 2}
      points:
        demand_kw: {address: 0, type: float32}

  chiller:
    type: converter
    input: power
    output: cold
    efficiency: {daily: {"10:00": 3.6, "20:00": 4.2}}         # its COP
    min_kw: 60
    max_kw: 350
    start_cost: 1
    min_up_h: 0.5
    device:
      modbus: {host: 127.0.0.1, port: 5023, unit: 3}
      profile: generic-chp
      together_with:
        - {modbus: {host: 127.0.0.1, port: 5020, unit: 3}, profile: eastron-sdm630}

  absorber:
    type: converter
    input: heat
    output: cold
    efficiency: 0.7
    max_kw: 80
    by_products: {power: -0.04}           # its pumps and its cooling tower
    device:
      modbus: {host: 127.0.0.1, port: 5023, unit: 4}
      profile: generic-chp

  ice:
    type: store
    bus: cold
    capacity_kwh: 1400
    charge_max_kw: 200
    discharge_max_kw: 250
    charge_efficiency: 0.8                # making ice lowers the chiller's COP
    loss_per_h: 0.001
    device:
      modbus: {host: 127.0.0.1, port: 5023, unit: 5}
      points:
        soc: {address: 0, type: float32, scale: 0.01}

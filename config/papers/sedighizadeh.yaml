# The low-voltage microgrid of Sedighizadeh et al. (2020), with demand bidding, reserve from loads and a
# car park that feeds back, in the worst hour of PV and wind. Money is in the unit of the paper's bids.
# Each input is marked as published there, or as assumed.
name: sedighizadeh-2020
timezone: UTC
currency: ct
planning:
  start: 2024-01-15T00:00:00Z
  step_min: 60 # published
  gap: 0.0005
  emission_weights: {co2: 1, so2: 1, nox: 1} # published: the three gases are added up
  compromise: {rule: weighted_sum} # published, equations 38 to 40
reserve: {share_of_load: 0.1} # published, equation 32; assumed: running units may hold it too
assets:
  grid:
    type: grid
    import_max_kw: 30 # published, table 2, although table 7 goes beyond it
    export_max_kw: 30 # published, table 2
    # assumed: the market day of Moghaddam, Seifi and Niknam (2011)
    import_price: &price [0.23, 0.19, 0.14, 0.12, 0.12, 0.2, 0.23, 0.38, 1.5, 4, 4, 4, 1.5, 4, 2, 1.95, 0.6, 0.41, 0.35, 0.43, 1.17, 0.54, 0.3, 0.26]
    export_price: *price # assumed
    emission_kg_per_kwh: 0.049037 # published, table 2, although the text calls the grid the dirtiest source
    so2_kg_per_kwh: 0.0004641 # published, table 2
    nox_kg_per_kwh: 0.000752 # published, table 2
  consumers:
    type: load
    # published, table 7
    demand_kw: [52, 50, 50, 51, 56, 63, 70, 75, 76, 80, 78, 74, 72, 72, 76, 80, 85, 88, 90, 87, 78, 71, 65, 56]
    lost_load_price: 40 # assumed
    curtail: # published: the two classes; assumed: sizes and prices
      - {share: 0.1, price: 0.8, consumer_class: residential}
      - {share: 0.1, price: 1.2, consumer_class: commercial}
    reserve: {share: 0.1, price: 0.1} # assumed
  turbine:
    type: generator
    min_kw: 6 # published, table 2
    max_kw: 30 # published, table 2
    cost: {power: 0.457} # published, table 2
    start_cost: 0.96 # published, table 2
    stop_cost: 0.96 # published, table 2
    emission: {power: 0.72} # published, table 2
    so2: {power: 0.0000036} # published, table 2
    nox: {power: 0.0001} # published, table 2
  fuel_cell:
    type: generator
    min_kw: 3 # published, table 2
    max_kw: 30 # published, table 2
    cost: {power: 0.294} # published, table 2
    start_cost: 1.65 # published, table 2
    stop_cost: 1.65 # published, table 2
    emission: {power: 0.46} # published, table 2
    so2: {power: 0.000003} # published, table 2
    nox: {power: 0.0000075} # published, table 2
  pv:
    type: pv
    rated_kw: 25 # published, table 2
    price: 2.584 # published, table 2
    curtailable: false # published: not dispatchable
    # published, table 7
    available_kw: [0, 0, 0, 0, 0, 0, 0, 0.18, 2.24, 5.32, 8.43, 10.96, 20.88, 17.08, 4.77, 2.76, 0.42, 0, 0, 0, 0, 0, 0, 0]
  wind:
    type: wind
    rated_kw: 15 # published, table 2
    price: 1.073 # published, table 2
    curtailable: false # published: not dispatchable
    # published, table 7
    available_kw: [1.34, 1.34, 1.34, 1.34, 1.34, 0.71, 1.26, 0.97, 1.58, 1.06, 7.62, 8.21, 1.97, 1.34, 0.87, 0.41, 0.28, 0.87, 0.45, 0.785, 0.45, 0.33, 0.71, 0.21]
  battery: # assumed: its 10 g/kWh are left out
    type: battery
    capacity_kwh: 150 # published
    min_soc: 0.0333 # published: 5 kWh
    charge_max_kw: 30 # published in the text; table 2 has 40
    discharge_max_kw: 30 # published in the text; table 2 has 40
    charge_efficiency: 0.9 # published
    discharge_efficiency: 0.9 # published
    discharge_cost: 0.38 # published, table 2
    initial: {soc: 0.5} # assumed
    final_soc: 0 # assumed: the day may empty it
  car_park:
    type: ev_chargers
    count: 20 # published
    max_active: 5 # published
    max_kw: 6 # published, table 3
    discharge_max_kw: 6 # published, table 3
    charge_efficiency: 0.94 # published, table 3
    discharge_efficiency: 0.94 # published, table 3
    min_soc: 0.3 # published, table 3: 6 of 20 kWh
    sessions: # published: 20 kWh, arriving half full and leaving full; assumed: how many come, and when
      - &car {arrival: 2024-01-15T06:00:00Z, departure: 2024-01-15T17:00:00Z, energy_kwh: 10.6, capacity_kwh: 20, arrival_soc: 0.5}
      - {<<: *car, arrival: 2024-01-15T07:00:00Z}
      - {<<: *car, arrival: 2024-01-15T07:00:00Z, departure: 2024-01-15T19:00:00Z}
      - {<<: *car, arrival: 2024-01-15T08:00:00Z, departure: 2024-01-15T20:00:00Z}
      - {<<: *car, arrival: 2024-01-15T09:00:00Z, departure: 2024-01-15T23:00:00Z}

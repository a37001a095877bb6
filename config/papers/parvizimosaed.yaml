# The low-voltage microgrid of Parvizimosaed, Farmani and Anvari-Moghaddam, "Optimal energy management of
# a micro-grid with renewable energy resources and demand response", J. Renewable Sustainable Energy 5,
# 053148 (2013). Money is in euro-cents. Each input is marked as published there, or as assumed.
name: parvizimosaed-2013
timezone: UTC
currency: ct
planning:
  start: 2024-01-15T00:00:00Z
  step_min: 60 # published
  gap: 0.0005
  emission_weights: {co2: 1, so2: 1, nox: 1} # assumed: the three gases of table III are added up
  compromise:
    rule: weighted_sum # published, equation 12
    emission_weight: 0.6 # assumed: the paper says only that emissions weigh more
reserve: {share_of_load: 0.1} # published, equation 7
assets:
  grid:
    type: grid
    import_max_kw: 70 # published, table I
    export_max_kw: 70 # published, table I
    # assumed: the market day of Moghaddam, Seifi and Niknam (2011), times ten
    import_price: &price [2.3, 1.9, 1.4, 1.2, 1.2, 2, 2.3, 3.8, 15, 40, 40, 40, 15, 40, 20, 19.5, 6, 4.1, 3.5, 4.3, 11.7, 5.4, 3, 2.6]
    export_price: *price # assumed
    emission_kg_per_kwh: 0.95 # published, table III
    so2_kg_per_kwh: 0.0005 # published, table III
    nox_kg_per_kwh: 0.0021 # published, table III
    offers_reserve: true # published, equation 7
  feeders:
    type: load
    # assumed: the day of Sedighizadeh et al. (2020), whose 1,695 kWh are near the published 1,705
    demand_kw: [52, 50, 50, 51, 56, 63, 70, 75, 76, 80, 78, 74, 72, 72, 76, 80, 85, 88, 90, 87, 78, 71, 65, 56]
    shift: {share: 0.02, price: 6.9} # published; assumed: all of it at the lower of two prices
    curtail: # published: 5 % and both prices; assumed: half at each, from all feeders
      - {share: 0.025, price: 13.8}
      - {share: 0.025, price: 138, priority: 1}
  turbine:
    type: generator
    min_kw: 6 # published, table I
    max_kw: 30 # published, table I
    cost: {fixed: 85.06, power: 4.37} # published, table II
    start_cost: 9 # published, table II
    stop_cost: 9 # published, table II
    emission: {power: 0.72} # published, table III
    so2: {power: 0.0000036} # published, table III
    nox: {power: 0.0001} # published, table III
  fuel_cell:
    type: generator
    min_kw: 3 # published, table I
    max_kw: 30 # published, table I
    cost: {fixed: 255.18, power: 2.84} # published, table II
    start_cost: 16 # published, table II
    stop_cost: 16 # published, table II
    emission: {power: 0.46} # published, table III
    so2: {power: 0.000003} # published, table III
    nox: {power: 0.0000075} # published, table III
  diesel:
    type: generator
    max_kw: 30 # published, table I
    cost: {fixed: 20, power: 3} # published, table II
    emission: {power: 0.65} # published, table III
    so2: {power: 0.00023} # published, table III
    nox: {power: 0.01} # published, table III
  pv:
    type: pv
    rated_kw: 25 # published, table I; assumed: for the five arrays together
    price: 54.84 # published, table II
    available_kw: [0, 0, 0, 0, 0, 0, 0, 1, 4, 8, 12, 17, 22, 20, 13, 6, 1, 0, 0, 0, 0, 0, 0, 0] # assumed
  wind:
    type: wind
    rated_kw: 30 # published, table I: two of 15 kW
    price: 10.63 # published, table II
    available_kw: [4, 4, 4, 4, 4, 2, 4, 3, 4, 6, 17, 21, 8, 5, 4, 3, 4, 4, 3, 4, 3, 3, 2, 1] # assumed
  batteries: # assumed: the ten cars are always at home, and their 10 g/kWh are left out
    type: battery
    capacity_kwh: 160 # published: ten of 16 kWh
    charge_max_kw: 40 # published, table I
    discharge_max_kw: 40 # published, table I
    min_soc: 0.2 # published
    charge_efficiency: 0.94 # published
    discharge_efficiency: 0.94 # published
    discharge_cost: 4.43 # published, table II
    offers_reserve: true # published, equation 7
    initial: {soc: 0.5} # assumed

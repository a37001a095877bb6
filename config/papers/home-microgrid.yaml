# One home of "Applied Sciences 9, 2097 (2019)", the paper on a market between home microgrids. It publishes
# which devices a home has and the form of their equations, but no sizes, prices or demands.
name: home-microgrid-2019
timezone: UTC
currency: GBP
planning:
  start: 2024-01-15T00:00:00Z
  step_min: 60 # assumed
assets:
  retailer:
    type: grid
    import_max_kw: 10 # assumed
    export_max_kw: 5 # assumed
    # published: dearest from 16 to 22 h; assumed: the values
    import_price: {daily: {"00:00": 0.07, "07:00": 0.13, "16:00": 0.22, "22:00": 0.09}}
    export_price: 0.04 # assumed
    emission_kg_per_kwh: {daily: {"00:00": 0.55, "09:00": 0.25, "15:00": 0.4, "22:00": 0.55}} # assumed
  home:
    type: load
    demand_kw: {daily: {"00:00": 0.8, "06:00": 2.2, "09:00": 1.3, "16:00": 3.4, "22:00": 1.2}} # assumed
    shift: {share: 0.2} # assumed
  heating:
    type: heat_load
    demand_kw: {daily: {"00:00": 2, "06:00": 5, "09:00": 3, "16:00": 5, "22:00": 2.5}} # assumed
  chp:
    type: chp
    region: [[1, 1.6], [4, 6.4]] # published: heat follows power, equation 52; assumed: the numbers
    cost: {fixed: 0.02, power: 0.13} # assumed
    emission: {fixed: 0.1, power: 0.7, power2: 0.02} # published: the form, equation 57; assumed: the numbers
  boiler:
    type: boiler
    min_kw: 1 # assumed
    max_kw: 8 # assumed
    cost: {heat: 0.045} # assumed
    emission: {heat: 0.2, heat2: 0.002} # published: the form, equation 65; assumed: the numbers
  panels:
    type: pv
    rated_kw: 4 # assumed
    available_kw: [0, 0, 0, 0, 0, 0, 0, 0.3, 0.9, 1.7, 2.4, 2.8, 2.8, 2.4, 1.7, 0.9, 0.3, 0, 0, 0, 0, 0, 0, 0] # assumed
  collectors:
    type: solar_heat
    rated_kw: 3 # assumed
    available_kw: [0, 0, 0, 0, 0, 0, 0, 0, 0.5, 1.1, 1.7, 2, 2, 1.7, 1.1, 0.5, 0, 0, 0, 0, 0, 0, 0, 0] # assumed
  battery:
    type: battery
    capacity_kwh: 6 # assumed
    charge_max_kw: 2 # assumed
    discharge_max_kw: 2 # assumed
    charge_efficiency: 0.95 # assumed
    discharge_efficiency: 0.95 # assumed
  tank:
    type: heat_store
    capacity_kwh: 10 # assumed
    charge_max_kw: 4 # assumed
    discharge_max_kw: 4 # assumed
    loss_per_h: 0.01 # assumed
  dump:
    type: heat_dump
    max_kw: 6 # assumed
  dishwasher:
    type: appliance
    cycle_kw: [1.2, 0.8] # assumed
    stage_min: 60 # assumed
    earliest_start: "08:00" # assumed
  fridge:
    type: thermostat
    mode: cool
    max_kw: 0.12 # assumed
    cop: 2 # assumed
    min_c: 3 # assumed
    max_c: 7 # assumed
    capacity_kwh_per_k: 0.05 # assumed
    loss_kw_per_k: 0.005 # assumed
  car:
    type: ev_chargers
    count: 1 # assumed
    max_kw: 3.6 # assumed
    sessions: [{arrival: 2024-01-15T00:00:00Z, departure: 2024-01-15T07:00:00Z, energy_kwh: 8}] # assumed

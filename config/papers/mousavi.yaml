# The heat and power microgrid of Mousavi et al. (2024), connected to the grid and with load shifting, in
# its likeliest scenario. The paper takes nearly all of its data from other works and shows its hourly
# inputs only as figures, so most of this is assumed. Each input is marked as published, or as assumed.
name: mousavi-2024
timezone: UTC
currency: USD
planning:
  start: 2024-01-15T00:00:00Z
  step_min: 60 # published
  emission_weights: {co2: 1, so2: 1, nox: 1} # published, equation 44
  compromise: {rule: min_max, points: 20} # published, equation 46 and tables 3 to 5
assets:
  grid:
    type: grid
    import_max_kw: 2000 # assumed
    export_max_kw: 2000 # assumed
    # published: dearest from 12 to 16 h, cheap from 22 h; assumed: the values
    import_price: &price {daily: {"00:00": 0.022, "07:00": 0.04, "11:00": 0.075, "16:00": 0.045, "21:00": 0.025}}
    export_price: *price # published, equation 42
    emission_kg_per_kwh: 0.92 # assumed
    so2_kg_per_kwh: 0.0036 # assumed
    nox_kg_per_kwh: 0.0023 # assumed
  consumers:
    type: load
    demand_kw: {daily: {"00:00": 2200, "06:00": 2900, "09:00": 3600, "17:00": 3900, "21:00": 2800}} # assumed
    shift: {share: 0.3} # published
  heating:
    type: heat_load
    demand_kw: {daily: {"00:00": 1500, "06:00": 2300, "10:00": 1700, "17:00": 2200, "22:00": 1600}} # assumed
  chp_1: # published: a convex region and the form of the cost; assumed: the numbers
    type: chp
    region: [[990, 0], [810, 1050], [2150, 1800], [2470, 0]] # assumed
    cost: {fixed: 12, power: 0.026, power2: 0.000002, heat: 0.004, heat2: 0.000001, power_heat: 0.000001} # assumed
    emission: {power: 0.72} # assumed
    nox: {power: 0.0002} # assumed
    start_cost: 20 # assumed
    stop_cost: 20 # assumed
    start_heat_loss_kwh: 60 # published: the effect, equation 32; assumed: its size
    stop_heat_gain_kwh: 30 # assumed
    initial: {running: true} # assumed
  chp_2: # published: a region that is not convex; assumed: the numbers
    type: chp
    region: [[440, 0], [440, 160], [400, 750], [1100, 1360], [1260, 320], [1260, 0]] # assumed
    cost: {fixed: 8, power: 0.04, heat: 0.006} # assumed
    emission: {power: 0.6} # assumed
    nox: {power: 0.0002} # assumed
    start_cost: 20 # assumed
    stop_cost: 20 # assumed
  fuel_cell:
    type: chp
    region: [[60, 40], [600, 400]] # assumed
    cost: {power: 0.062} # assumed
    emission: {power: 0.46} # assumed
    start_cost: 3 # assumed
  power_only:
    type: generator
    max_kw: 1500 # assumed
    cost: {power: 0.05} # assumed
    emission: {power: 0.8} # assumed
    so2: {power: 0.0002} # assumed
    nox: {power: 0.002} # assumed
  boiler: # published: it has no emissions in equation 44
    type: boiler
    max_kw: 2500 # assumed
    cost: {heat: 0.0234} # assumed
  pv:
    type: pv
    rated_kw: 1500 # published
    price: 0.02584 # published, in euros
    curtailable: false # published
    available_kw: [0, 0, 0, 0, 0, 0, 30, 130, 280, 430, 550, 620, 620, 550, 430, 280, 130, 30, 0, 0, 0, 0, 0, 0] # assumed
  wind:
    type: wind
    rated_kw: 1200 # published
    price: 0.01073 # published, in euros
    curtailable: false # published
    available_kw: {daily: {"00:00": 310, "08:00": 230, "14:00": 280, "20:00": 330}} # assumed
  battery:
    type: battery
    capacity_kwh: 2000 # assumed
    charge_max_kw: 500 # assumed
    discharge_max_kw: 500 # assumed
    charge_efficiency: 0.9 # assumed
    discharge_efficiency: 0.9 # assumed
    discharge_cost: 0.005 # assumed
  tank:
    type: heat_store
    capacity_kwh: 3000 # assumed
    charge_max_kw: 1000 # assumed
    discharge_max_kw: 1000 # assumed
    loss_per_h: 0.01 # assumed

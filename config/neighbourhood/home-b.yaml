# One of the three homes of the paper that docs/market.md cites. It prints their assets and aims, but no
# rating, profile or price: every number here is assumed unless it says "published".
name: home-b
timezone: Europe/London
currency: GBP  # published
planning:
  start: 2024-04-15 00:00
  horizon_h: 24  # published
  step_min: 60  # published
  objective: emissions  # published: B responds to emissions

assets:  # published: the kinds of asset
  grid:
    type: grid
    import_max_kw: 12
    export_max_kw: 6
    import_price: {daily: {"00:00": 0.16, "07:00": 0.27, "16:00": 0.38, "22:00": 0.27}}  # published: dearest from 16 to 22
    export_price: 0.05
    emission_kg_per_kwh: {daily: {"00:00": 0.30, "07:00": 0.38, "16:00": 0.46, "22:00": 0.34}}
  household:
    type: load
    demand_kw:
      daily: {"00:00": 0.3, "06:00": 1.0, "09:00": 0.6, "17:00": 1.8, "22:00": 0.5}
      scale: 1.35  # published: 35 % more than A
    shift: {share: 0.15, price: 0.01}
  heating:
    type: heat_load
    demand_kw:
      daily: {"00:00": 0.8, "06:00": 3.5, "09:00": 1.2, "17:00": 3.0, "22:00": 1.0}
      scale: 1.35
  fridge: {type: thermostat, mode: cool, max_kw: 0.15, cop: 2, min_c: 2, max_c: 7, capacity_kwh_per_k: 0.05, loss_kw_per_k: 0.005}
  hot_water:
    type: thermostat
    max_kw: 2
    min_c: 50
    max_c: 65
    capacity_kwh_per_k: 0.17
    loss_kw_per_k: 0.002
    draw_kw: {daily: {"00:00": 0, "07:00": 1.0, "08:00": 0.05, "20:00": 0.8, "22:00": 0}}
  dishwasher: {type: appliance, cycle_kw: [1.2, 0.4], stage_min: 60, earliest_start: "09:00", latest_end: "23:00"}
  car:
    type: ev_chargers
    count: 1
    max_kw: 3.7
    sessions: [{arrival: 2024-04-15 08:00, departure: 2024-04-15 17:00, energy_kwh: 10}]
  pv:
    type: pv
    rated_kw: 1.5
    available_kw:
      daily: &sun {"00:00": 0, "07:00": 0.15, "09:00": 0.5, "11:00": 0.75, "14:00": 0.5, "16:00": 0.2, "18:00": 0}
      scale: 1.5
  collector: {type: solar_heat, rated_kw: 1, available_kw: {daily: *sun, scale: 1}}
  chp:
    type: chp
    region: [[0.5, 0.9], [1, 1.8]]
    fuel: {fixed: 0.3, power: 3.0}
    fuel_price: 0.07
    emission: {fixed: 0.06, power: 0.6}
    start_cost: 0.1
    min_up_h: 2
  boiler: {type: boiler, max_kw: 10, fuel: {heat: 1.25}, fuel_price: 0.07, emission: {heat: 0.25}}
  battery:
    type: battery
    capacity_kwh: 3
    charge_max_kw: 1.5
    discharge_max_kw: 1.5
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    initial: {soc: 0.3}
  tank: {type: heat_store, capacity_kwh: 6, charge_max_kw: 4, discharge_max_kw: 4, loss_per_h: 0.01, initial: {soc: 0.3}}
  dump: {type: heat_dump, max_kw: 8}

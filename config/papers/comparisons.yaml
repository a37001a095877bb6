# What benchmarks/papers.py runs. This is not a site file.
#
# A row changes keys of its site (null removes one), and then plans it, traces its front by `method` and
# takes the chosen point, or plans it by `search`. `published` is the paper's cost and kg for that row.
- title: Islanded, connected, and with demand response
  site: mousavi.yaml
  source: Mousavi et al. 2024, tables 3 to 5
  rows:
    - name: Islanded
      change: {assets.grid: null, assets.consumers.shift: null}
      method: augmecon
      published: [4403.96, 60984.88]
    - {name: Connected, change: {assets.consumers.shift: null}, method: augmecon, published: [3730.74, 55093.84]}
    - {name: With demand response, method: augmecon, published: [3609.36, 54341.95]}
    - {name: "With demand response, by MOPSO", method: mopso, published: [3609.36, 54341.95]}

- title: With and without bidding and reserve
  site: sedighizadeh.yaml
  source: Sedighizadeh et al. 2020, table 4
  rows:
    - name: No bids, no reserve
      change: {assets.consumers.curtail: null, reserve: null}
    - name: No bids, reserve from generators
      change: {assets.consumers.curtail: null, assets.consumers.reserve: null}
      published: [437.24, null]
    - name: No bids, reserve from loads
      change: {assets.consumers.curtail: null, assets.turbine.offers_reserve: false, assets.fuel_cell.offers_reserve: false}
      published: [510.37, null]
    - name: Bids, no reserve
      change: {reserve: null}
    - name: Bids, reserve from generators
      change: {assets.consumers.reserve: null}
      published: [241.25, null]
    - name: Bids, reserve from loads
      change: {assets.turbine.offers_reserve: false, assets.fuel_cell.offers_reserve: false}
      published: [267.33, null]

- title: Initial charge
  site: sedighizadeh.yaml
  source: Sedighizadeh et al. 2020, table 9
  rows:
    - {name: 5 kWh, change: {assets.battery.initial.soc: 0.0333}, method: augmecon, published: [622.81, 857.77]}
    - {name: 150 kWh, change: {assets.battery.initial.soc: 1}, method: augmecon, published: [643.54, 768.09]}

- title: AUGMECON against the weighted sum
  site: sedighizadeh.yaml
  source: Sedighizadeh et al. 2020, tables 5 and 6, where 77 solves gave 77 and 15 points
  change: {planning.compromise.points: 77}
  rows:
    - {name: Least cost, published: [243.36, 1221.12]}
    - {name: Least emissions, change: {planning.objective: emissions}, published: [988.34, 713.34]}
    - {name: AUGMECON, method: augmecon, published: [307.23, 815.56]}
    - {name: Weighted sum, method: weighted, published: [312.34, 818.36]}

- title: Method against method
  site: parvizimosaed.yaml
  source: Parvizimosaed et al. 2013, table IV
  rows:
    - {name: Epsilon constraint, method: epsilon, published: [9048, 764.0]}
    - {name: Fuzzy weighted sum, method: weighted, published: [8712, 781.6]}
    - {name: Goal attainment, method: goal, published: [8538, 786.8]}
    - {name: AUGMECON, method: augmecon}
    - {name: MOPSO, method: mopso}

- title: Demand response by price, by emissions and by both
  site: home-microgrid.yaml
  source: Applied Sciences 9, 2097 (2019), which gives no totals for these
  rows:
    - {name: No demand response, change: {assets.home.shift: null}}
    - {name: By price}
    - {name: "By emissions, at most 3 kg an hour", change: {planning.objective: emissions, planning.emission_max_kg_per_h: 3}}
    - {name: "By price, at most 3 kg an hour", change: {planning.emission_max_kg_per_h: 3}}
    - {name: By both, change: {planning.objective: compromise}}
    - {name: Max-max penalty factor, change: {planning.penalty_factor: max_max}}
    - {name: Min-max penalty factor, change: {planning.penalty_factor: min_max}}

- title: Search against search
  site: home-microgrid.yaml
  source: Applied Sciences 9, 2097 (2019), table 1, where the mean profit of all homes was 7.85 (DE), 7.71 (bat) and 6.54 (PSO)
  rows:
    - {name: The planner}
    - {name: Differential evolution, search: de}
    - {name: Particle swarm, search: pso}
    - {name: Bat, search: bat}

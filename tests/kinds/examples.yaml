# For each type, a part of a site in which the asset `subject` has work to do in the first ten minutes.
# It starts at midnight. The grid costs 0.1 for two hours, and then 0.4. Keys under `grid` change it.
appliance:
  assets:
    subject: {type: appliance, cycle_kw: [2, 1], latest_end: "00:35"}
battery:
  assets:
    subject: {type: battery, capacity_kwh: 60, charge_max_kw: 10, discharge_max_kw: 10}
    house: {type: load, demand_kw: 15}
boiler:
  assets:
    subject: {type: boiler, max_kw: 50, cost: {heat: 0.08}}
    radiators: {type: heat_load, demand_kw: 20}
chp:
  assets:
    subject: {type: chp, region: [[10, 14], [40, 56]], cost: {power: 0.05}}
    boiler: {type: boiler, max_kw: 100, cost: {heat: 0.08}}
    radiators: {type: heat_load, demand_kw: 70}
    house: {type: load, demand_kw: 50}
converter:
  buses: {cold: {carrier: cold}}
  assets:
    subject: {type: converter, input: power, output: cold, efficiency: 4, max_kw: 60}
    cooling: {type: load, bus: cold, demand_kw: 40}
dump:
  assets:
    subject: {type: dump, max_kw: 30}
    turbine: {type: wind, rated_kw: 30, available_kw: 20, curtailable: false}
    grid: {export_price: -0.05, export_max_kw: 15}
ev_chargers:
  assets:
    subject:
      type: ev_chargers
      count: 2
      max_kw: 11
      sessions: [{arrival: "2024-01-15T00:00Z", departure: "2024-01-15T02:00Z", energy_kwh: 20}]
generator:
  assets:
    subject: {type: generator, min_kw: 5, max_kw: 30, cost: {power: 0.06}}
    house: {type: load, demand_kw: 120}
grid:
  assets:
    subject: {type: grid, import_max_kw: 50, import_price: 0.3}
    house: {type: load, demand_kw: 15}
heat_dump:
  assets:
    subject: {type: heat_dump, max_kw: 60}
    chp: {type: chp, region: [[20, 28], [40, 56]], must_run: true}
    radiators: {type: heat_load, demand_kw: 10}
heat_load:
  assets:
    subject: {type: heat_load, demand_kw: 20}
    boiler: {type: boiler, max_kw: 50, cost: {heat: 0.08}}
heat_pump:
  assets:
    subject: {type: heat_pump, max_kw: 30, cop: 3}
    radiators: {type: heat_load, demand_kw: 20}
heat_store:
  assets:
    subject: {type: heat_store, capacity_kwh: 100, charge_max_kw: 10, discharge_max_kw: 10}
    pump: {type: heat_pump, max_kw: 40, cop: 3}
    radiators: {type: heat_load, demand_kw: 20}
load:
  assets:
    subject: {type: load, demand_kw: 20, shift: {share: 0.2}}
pv:
  assets:
    subject: {type: pv, rated_kw: 30, available_kw: 20}
solar_heat:
  assets:
    subject: {type: solar_heat, rated_kw: 30, available_kw: 10}
    boiler: {type: boiler, max_kw: 50, cost: {heat: 0.08}}
    radiators: {type: heat_load, demand_kw: 20}
store:
  buses: {cold: {carrier: cold}}
  assets:
    subject: {type: store, bus: cold, capacity_kwh: 100, charge_max_kw: 10, discharge_max_kw: 10}
    chiller: {type: converter, input: power, output: cold, efficiency: 4, max_kw: 60}
    cooling: {type: load, bus: cold, demand_kw: 30}
thermostat:
  assets:
    subject: {type: thermostat, max_kw: 6, min_c: 50, max_c: 60, capacity_kwh_per_k: 0.3, draw_kw: 4, initial: {temperature_c: 51}}
wind:
  assets:
    subject: {type: wind, rated_kw: 30, available_kw: 20}

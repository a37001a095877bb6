description: Shelly Pro 3EM meter
source: evcc; messages published by other public clients
tested_on_hardware: false
kind: meter
protocol: mqtt
needs:
  - '"Generic status update" switched on in its MQTT settings. `prefix` is its topic prefix.'
caveats:
  - If it publishes seldom, raise `stale_after_s` or set `on_change`.
parameters:
  prefix: null
availability: {topic: "{prefix}/online", online: "true"}
points:
  power_kw: {topic: "{prefix}/status/em:0", field: total_act_power, scale: 0.001}
  current_l1_a: {topic: "{prefix}/status/em:0", field: a_current}
  current_l2_a: {topic: "{prefix}/status/em:0", field: b_current}
  current_l3_a: {topic: "{prefix}/status/em:0", field: c_current}
  import_kwh: {topic: "{prefix}/status/emdata:0", field: total_act, scale: 0.001, on_change: true}
  export_kwh: {topic: "{prefix}/status/emdata:0", field: total_act_ret, scale: 0.001, on_change: true}

description: Shelly Gen2 relay that switches its load back on by itself when emsd falls silent
source: Shelly's Gen2 API documentation
tested_on_hardware: false
kind: load_switch
protocol: mqtt
needs:
  - '"Generic status update" switched on in its MQTT settings. `prefix` is its topic prefix.'
caveats:
  - A model without a meter is steered too. Its load is then taken from the site file.
without_emsd: Switches on after `off_s`.
lapses_s: "{off_s}"
parameters:
  prefix: null
  channel: 0
  off_s: 60
availability: {topic: "{prefix}/online", online: "true"}
points:
  power_kw: {topic: "{prefix}/status/switch:{channel}", field: apower, scale: 0.001, on_change: true, optional: true}
  output: {topic: "{prefix}/status/switch:{channel}", field: output, on_change: true}
  "on":
    write:
      - topic: "{prefix}/rpc"
        when: positive
        payload: '{"id":1,"src":"emsd","method":"Switch.Set","params":{"id":{channel},"on":true}}'
      - topic: "{prefix}/rpc"
        when: zero
        payload: '{"id":1,"src":"emsd","method":"Switch.Set","params":{"id":{channel},"on":false,"toggle_after":{off_s}}}'

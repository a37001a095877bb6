description: Shelly Gen2 relay
source: Shelly's Gen2 API documentation; other public clients for the topics
tested_on_hardware: false
kind: switch
protocol: mqtt
needs:
  - '"Generic status update" switched on in its MQTT settings. `prefix` is its topic prefix.'
caveats:
  - A model without a meter is steered too. Its load is then taken from the site file.
without_emsd: Stays as it is.
parameters:
  prefix: null
  channel: 0
availability: {topic: "{prefix}/online", online: "true"}
points:
  power_kw: {topic: "{prefix}/status/switch:{channel}", field: apower, scale: 0.001, on_change: true, optional: true}
  output: {topic: "{prefix}/status/switch:{channel}", field: output, on_change: true}
  "on": {topic: "{prefix}/command/switch:{channel}", map: {"on": 1, "off": 0}}

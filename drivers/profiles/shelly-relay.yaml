description: Shelly Gen2 relay, with generic status updates switched on
source: Shelly's Gen2 API documentation
tested_on_hardware: false
kind: switch
protocol: mqtt
parameters:
  prefix: null
  channel: 0
availability: {topic: "{prefix}/online", online: "true"}
points:
  power_kw: {topic: "{prefix}/status/switch:{channel}", field: apower, scale: 0.001, on_change: true}
  output: {topic: "{prefix}/status/switch:{channel}", field: output, on_change: true}
  "on": {topic: "{prefix}/command/switch:{channel}", map: {"on": 1, "off": 0}}

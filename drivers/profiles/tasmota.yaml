description: Tasmota plug or relay with metering; set TelePeriod to 10
source: Tasmota's documentation; evcc
tested_on_hardware: false
kind: switch
protocol: mqtt
stale_after_s: 25
parameters:
  topic: null
availability: {topic: "tele/{topic}/LWT", offline: [Offline], online: Online}
points:
  power_kw: {topic: "tele/{topic}/SENSOR", field: ENERGY.Power, scale: 0.001}
  import_kwh: {topic: "tele/{topic}/SENSOR", field: ENERGY.Total}
  "on": {topic: "cmnd/{topic}/POWER", map: {"ON": 1, "OFF": 0}}

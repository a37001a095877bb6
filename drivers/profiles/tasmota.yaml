description: Plug or relay that runs Tasmota
source: Tasmota's documentation; evcc
tested_on_hardware: false
kind: switch
protocol: mqtt
needs:
  - "`TelePeriod 10`. `topic` is its topic."
caveats:
  - A model without a meter is steered too. Its load is then taken from the site file.
without_emsd: 'Stays as it is. To have it switch off after 60 s, add `enable: [{topic: cmnd/TOPIC/PulseTime, payload: "160"}]`.'
stale_after_s: 25
parameters:
  topic: null
availability: {topic: "tele/{topic}/LWT", offline: [Offline], online: Online}
points:
  power_kw: {topic: "tele/{topic}/SENSOR", field: ENERGY.Power, scale: 0.001, optional: true}
  import_kwh: {topic: "tele/{topic}/SENSOR", field: ENERGY.Total, optional: true}
  "on": {topic: "cmnd/{topic}/POWER", map: {"ON": 1, "OFF": 0}}

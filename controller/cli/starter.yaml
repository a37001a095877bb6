# A site to start from. Its devices are on loopback, so the simulator can stand in for them:
#
#   emsd check SITE           finds mistakes, with their lines
#   emsd plan SITE            one plan
#   emsd simulate SITE        serves the devices; leave it running
#   emsd read SITE --watch    what the devices say
#
# Then give the devices their real addresses, one at a time, and for each:
#
#   emsd scan HOST            prints the section for a SunSpec device
#   emsd nudge SITE ASSET     moves it a little, checks sign and scale against the grid meter, and times it
#   emsd run SITE --dry-run   reads and plans, but writes nothing
#
# Units are kW, kWh and hours. Power is positive into the site: import, generation, discharge.
name: my-site
timezone: TIMEZONE
currency: CURRENCY                        # of every price below
# location: {latitude: 50.1, longitude: 8.7, country: DE}   # for sun and public holidays

control: {period_s: 1, stale_after_s: 10}   # safe values go out once the grid meter is this stale
web:
  host: 127.0.0.1
  port: 8080
  # token: {env: EMSD_WEB_TOKEN}            # without one, the page and the API only read

assets:
  grid:
    type: grid
    import_max_kw: 60                       # what the contract and the fuse allow
    export_max_kw: 40
    margin_kw: 2                            # kept clear of both
    import_price:                           # or a number, {file: ..., column: ...} or {feed: ...}
      daily: {"00:00": 0.20, "07:00": 0.34, "21:00": 0.20}
    export_price: 0.07
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 1}   # or {serial: /dev/ttyUSB0, baud: 9600, unit: 1}
      profile: eastron-sdm630               # a profile knows the registers
      # invert: true                        # if it shows import as negative

  building:
    type: load                              # no meter: it is worked out from the balance
    demand_kw:                              # leave this out, and the daemon learns it
      daily: {"00:00": 8, "07:00": 25, "18:00": 12}

  roof:
    type: pv
    rated_kw: 30
    available_kw:                           # this too
      daily: {"00:00": 0, "08:00": 8, "11:00": 22, "15:00": 8, "18:00": 0}
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 2}
      profile: sunspec

  battery:
    type: battery
    capacity_kwh: 40
    charge_max_kw: 20
    discharge_max_kw: 20
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    min_soc: 0.1
    discharge_cost: 0.02                    # wear, per kWh
    device:
      modbus: {host: 127.0.0.1, port: 5020, unit: 3}
      points:                               # in place of a profile: value = raw * scale, addresses from 0
        soc: {address: 0, type: uint16, scale: 0.001}
        power_kw: {address: 2, type: int32, scale: 0.001}
        setpoint_kw: {address: 10, type: int32, scale: 0.001}

  # cars:
  #   type: ev_chargers
  #   count: 1
  #   min_kw: 4.14                          # 6 A on three phases
  #   max_kw: 11
  #   default_session: {stay_h: 8, energy_kwh: 20}
  #   devices:
  #     - modbus: {host: 127.0.0.1, port: 5020, unit: 255}
  #       profile: keba-p30

  # water_heater:
  #   type: load
  #   demand_kw: 2
  #   curtail: [{share: 1, price: 0.5}]     # may be switched off when that saves more per kWh
  #   device:
  #     mqtt: {host: 127.0.0.1, port: 1883}
  #     profile: shelly-relay-watchdog
  #     parameters: {prefix: shellyplus1pm-0123456789ab}

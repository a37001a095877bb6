"""Shows the site in Home Assistant, through the site's own broker.

Each reading and setpoint is an entity that reads the device's state topic. All else is an `Entity`, which
says how to work out its value and, for a control, what to do with a command: `sensors`, `energy` and
`controls` list them. `discovery` announces both sorts. `bridge` publishes the values and takes the commands.
"""

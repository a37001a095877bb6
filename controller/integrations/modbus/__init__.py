"""Serves the site to a building management system over Modbus TCP.

`registers` says which registers a site has and what each shows, and `addresses` where each lies. Both need
only the site file, so `emsd registers` prints what the daemon serves. `server` takes the requests, at a pace
that leaves the control loop alone, and `bank` answers them. A write goes through `commands` to the daemon's
actions, and so into the journal.
"""

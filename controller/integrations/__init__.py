"""Links the daemon to other systems: webhooks, a broker, Home Assistant, OpenADR and Modbus clients.

Each `Link` runs its own tasks beside the control loop, and no tick waits for one. A link reads the last
snapshot, changes the site only through the daemon's actions, and reports its failures as alarms. `services`
picks the links that a site asks for. Alarms leave through an `outbox`. Events come in through an
`event_store`, which keeps each one's `timeline` and hands the daemon what wins.
"""

"""A central system for chargers, in OCPP 1.6J and 2.0.1 on one port.

`central` admits a charger and picks the version. `rpc` carries its calls, and `schemas` checks each one.
A `session` lasts for one connection; `v16` and `v201` translate between their version's messages and what
outlasts a connection: the `station` with its `clock`, and each `connector` with its meter.

`charger` is the driver of one connector. It reads from the `connector`, sends limits through `limits` as the
profiles in `schedules`, and has `starting` begin a transaction when one is needed.

Only `settings` and `tags` may be imported without the `ocpp` extra.
"""

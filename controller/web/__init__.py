"""Serves the operator's page and the HTTP API, and writes reports.

`server` runs on a thread of its own, which `throttling` keeps out of ticks. Each request passes `auth`.
`queries` reads from the daemon's last snapshot and from the archive, `commands` goes through the daemon's
actions, and `what_if` asks a process of its own. `why` puts reasons into sentences. The page in `static`
polls these routes, and `reports` joins the same scripts into one file.
"""

"""Follows an OpenADR 3.0 or 3.1 server, as a client (VEN).

`ven` polls through `client`. `wire` checks an event's JSON, and `reading` turns it into a timeline in emsd's
units. `reporter` sends what `reports` works out from the history.
"""

"""The driver's page: one charger, on a phone.

A link carries a key for one charger (`links`). The page sends it to two routes below `/driver/` (`routes`),
which show that charger's visit (`visit`) and change its needs. The key opens no other route. Operators get
the links, and the sessions as CSV, from `operator_routes`.
"""

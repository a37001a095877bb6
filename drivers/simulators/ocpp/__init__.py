"""A simulated charge point, in OCPP 1.6J or 2.0.1, with the habits of real ones where the site asks.

Each `outlet` follows the plant and its charging `profiles` whether or not there is a connection, and queues
events. The `charge_point` dials the central system, and a `dialogue` of its version turns the events into
calls. After an outage the present status goes first and the queue follows, as with real chargers.
"""

from drivers.simulators.ocpp.charge_point import ChargePoint

__all__ = ["ChargePoint"]

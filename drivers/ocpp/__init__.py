"""An OCPP 1.6J central system for chargers."""

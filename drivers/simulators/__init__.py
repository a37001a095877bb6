"""The device side of each protocol, for a plant that exists only as numbers."""

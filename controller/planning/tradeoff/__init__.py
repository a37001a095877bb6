"""Trades cost against emissions: traces the front, chooses one point, and holds it in operation."""

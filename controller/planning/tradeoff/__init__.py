"""Cost against emissions: the front, the choice of one point, and holding it in operation."""

"""A neighbourhood of sites that trade power and heat."""
